"""Paired comparisons, heart beats, and the pictures and pages of many series."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from streamlrd import RollingDFA, compare, estimate, from_bytes, plot, rolling, simulate
from tests.helpers import as_lines, assert_rate, cli, json_lines

ALPHA_1 = {"method": "dfa", "scales": (4, 16)}


def subjects(rng, change, count=8):
    levels = rng.uniform(0.0, 0.4, count)
    return [
        {f"s{k}": simulate(1500, d + own, seed=rng) for k, d in enumerate(levels)}
        for own in (0, change)
    ]


def test_pairs_cancel_each_subjects_level_and_are_matched_by_name():
    before, after = subjects(np.random.default_rng(0), 0.08)
    found = compare(before, dict(reversed(after.items())), paired=True, **ALPHA_1)
    plain = ttest_rel(*([own.d for own in side] for side in (found.a, found.b)))
    assert found.difference / found.stderr == pytest.approx(plain.statistic, rel=0.1)
    assert found.p_value < 0.01 < 0.05 < compare(before, after, **ALPHA_1).p_value
    assert found.d_a - found.d_b == found.difference and "alpha is lower" in found.summary()
    with pytest.raises(ValueError, match="one side only: 'other', 's7'"):
        compare(before, {name.replace("s7", "other"): x for name, x in after.items()}, paired=True)
    with pytest.raises(ValueError, match="as many"):
        compare([*before.values()], [*after.values()][1:], paired=True)


@pytest.mark.slow
def test_the_paired_test_has_its_size():
    rng = np.random.default_rng(1)
    found = [compare(*subjects(rng, 0, 5), paired=True, **ALPHA_1).p_value for _ in range(250)]
    assert_rate(np.array(found) < 0.05, high=0.05)


def beats():
    rng = np.random.default_rng(3)
    x = 800 + 25 * simulate(3000, 0.48, seed=rng)
    early = rng.choice(2999, 60, replace=False)
    x[early], x[early + 1] = 0.65 * x[early], 1.35 * x[early + 1]
    x[100] = np.nan
    return x


def test_ectopic_drops_what_the_usual_rule_drops():
    x = pd.Series(beats())
    median = pd.concat([x.shift(k) for k in range(-5, 6) if k], axis=1).median(axis=1)
    kept = x.mask(abs(x - median) > 0.2 * median)
    found, expected = estimate(x, transform="ectopic", **ALPHA_1), estimate(kept, **ALPHA_1)
    assert (found.n, found.d) == (expected.n, expected.d) and found.d > estimate(
        x, **ALPHA_1
    ).d + 0.3
    written = json_lines(cli("transform", "-", "-t", "ectopic", "--json", stdin=as_lines(x))[0])
    np.testing.assert_array_equal(np.array([row["value"] for row in written], float), kept)
    late = rolling(x, 500, transform="ectopic", **ALPHA_1).d[-1]
    assert late == pytest.approx(estimate(kept[-505:-5], **ALPHA_1).d)


def test_ectopic_on_a_stream_survives_splits_and_restarts():
    x, whole, broken = beats(), RollingDFA(transform="ectopic"), RollingDFA(transform="ectopic")
    whole.update_many(x)
    for piece in np.split(x, [1, 3, 3, 102, 2995]):
        broken.update_many(piece)
        broken = from_bytes(broken.to_bytes())
    assert (broken.n, broken.get()) == pytest.approx((whole.n, whole.get()))


def test_a_comparison_is_drawn_in_its_methods_unit():
    found = compare(*subjects(np.random.default_rng(0), 0.08, 3), **ALPHA_1)
    (axes,) = plot.diagram(found, labels=["before", "$after"]).axes
    heights = [own.lines[0].get_ydata()[0] for own in axes.containers]
    assert heights[:4] == pytest.approx([*(own.hurst for own in found.a), found.d_a + 0.5])
    assert axes.get_ylabel() == "\N{GREEK SMALL LETTER ALPHA} over 4 to 16 samples"
    assert axes.get_xticklabels()[1].get_text() == "$after (n = 3)"


def test_the_command_pairs_files_by_their_subject(tmp_path):
    sides = subjects(np.random.default_rng(0), 0.08, 3)
    for when, side in zip(("pre", "post"), sides, strict=True):
        for name, values in side.items():
            (tmp_path / f"{name}_{when}.txt").write_text(as_lines(values))
    options = (
        "--paired",
        "--method",
        "dfa",
        "--scales",
        "4,16",
        "--json",
        "--plot",
        tmp_path / "a.svg",
    )
    (found,) = json_lines(
        cli("compare", tmp_path / "*_pre.txt", tmp_path / "*_post.txt", *options)[0]
    )
    assert found["a_names"] == found["b_names"] == ["s0", "s1", "s2"]
    assert found["p_value"] == pytest.approx(compare(*sides, paired=True, **ALPHA_1).p_value)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["estimate", "replay"])
def test_a_report_has_every_key_as_text(command, tmp_path):
    rows = pd.DataFrame({"host": ["<b>a", "$b$"] * 700, "load": simulate(1400, 0.2, seed=1)})
    cli(
        command,
        "-",
        "--key",
        "host",
        "--report",
        tmp_path / "a.html",
        stdin=rows.to_csv(index=False),
    )
    page = (tmp_path / "a.html").read_text()
    assert page.count("<img") == 3 and "<summary>&lt;b&gt;a<" in page and "<b>" not in page
