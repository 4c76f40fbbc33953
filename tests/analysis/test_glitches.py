"""Values of any size, and gaps in a rough series, leave the estimate as it should be."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlrd import LocalWavelet, estimate, simulate, trend
from streamlrd.regression import events
from streamlrd.regression.glitches import glitches_in
from tests.helpers import DATA, assert_mean, assert_rate, needs_data

X = 100 + simulate(3000, 0.2, seed=1)
GLITCH = st.tuples(
    st.integers(0, len(X) - 1), st.integers(1, 4), st.floats(2, 130), st.sampled_from([-1, 1])
)


def with_glitches(glitches):
    values, missing = X.copy(), X.copy()
    for at, length, power, sign in glitches:
        values[at : at + length], missing[at : at + length] = 100 + sign * 10**power, np.nan
    return values, missing


@settings(max_examples=25)
@given(st.lists(GLITCH, min_size=1, max_size=5, unique_by=lambda own: own[0] // 500))
def test_glitches_of_any_size_are_as_good_as_missing(glitches):
    values, missing = with_glitches(glitches)
    found, clean = estimate(values), estimate(missing)
    assert found.reliable and found.d == pytest.approx(clean.d, abs=clean.stderr)
    assert {own.at for own in found.spikes} <= {*np.flatnonzero(np.isnan(missing))}
    assert found.spikes and not found.period
    running, unspoilt = LocalWavelet("auto"), LocalWavelet("auto")
    running.update_many(values), unspoilt.update_many(X)
    assert running.get() == pytest.approx(unspoilt.get(), abs=2 * unspoilt.result().stderr)


@pytest.mark.parametrize("size", [1e3, 1e7, 1e12])
def test_a_step_of_any_size_is_named_and_taken_out(size):
    found = estimate(X + size * (np.arange(len(X)) >= 1700))
    assert found.reliable and found.d == pytest.approx(estimate(X).d, abs=found.stderr)
    assert [(own.at, round(own.size / size, 1)) for own in found.steps] == [(1700, 1)]


def test_a_glitch_is_listed_with_its_size_and_tilts_no_trend():
    values = np.where(np.arange(len(X)) == 2900, 4294967295, X)
    ((at, size, _),) = estimate(values).spikes
    assert (at, size) == (2900, pytest.approx(4294967195, abs=5))
    assert trend(values).value == pytest.approx(trend(X).value, abs=trend(X).stderr / 10)


def test_a_shock_that_the_series_follows_and_a_regular_spike_are_no_glitches():
    followed = X + 1e4 * np.append(np.zeros(1000), 0.5 ** np.arange(2000))
    regular = X + 200 * (np.arange(len(X)) % 288 == 7)
    assert not len(glitches_in(followed).places) and not len(glitches_in(regular).places)
    assert estimate(regular).period == 288


def test_the_lasso_does_a_bounded_amount_of_work(monkeypatch):
    sizes, solve = [], events.nonnegative
    monkeypatch.setattr(
        events, "nonnegative", lambda *own: sizes.append(len(own[1])) or solve(*own)
    )
    rng, size = np.random.default_rng(0), 4096
    columns = np.ones((1, size // 2 + 1), complex)
    events.Lasso(columns, 1e6 * rng.standard_normal((1, size)), np.zeros((1, size))).solve(
        np.ones((1, size))
    )
    assert len(sizes) > 3 and np.sum(np.power(sizes, 3.0)) < 4e9


@needs_data
@pytest.mark.parametrize("scales", [None, (4, 64)])
@pytest.mark.parametrize("channel", ["F3", "P8", "O1", "T7"])
def test_the_glitches_of_a_real_eeg(channel, scales):
    values, rows = pd.read_csv(DATA / "series/eeg_128hz.csv")[channel], [898, 10386, 11509, 13179]
    found, clean = (
        estimate(own, scales=scales) for own in (values, values.mask(values.index.isin(rows)))
    )
    assert found.d == pytest.approx(clean.d, abs=0.02) and not found.period
    assert [own.at for own in found.spikes] == rows


@pytest.mark.parametrize(("d", "bias"), [(-0.3, 0.07), (0.0, 0.02), (0.3, 0.01)])
def test_scattered_gaps_do_not_redden_a_series(d, bias):
    """Gaps hide the slow power of a rough series, so there the prior pulls d a little towards 0."""
    rng = np.random.default_rng(5)
    series = (simulate(4000, d, seed=rng) for _ in range(40))
    found = [estimate(np.where(rng.random(4000) < 0.3, np.nan, own)) for own in series]
    assert_mean([own.d for own in found], d, bias)
    assert_rate([own.conf_int()[0] < d < own.conf_int()[1] for own in found], 0.85)
