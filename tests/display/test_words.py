"""Every sentence follows from one verdict."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamlrd import Estimate, estimate, mean, simulate, trend
from streamlrd.core.warnings import WARNINGS
from tests.helpers import as_lines, cli


@given(
    d=st.floats(-0.4, 1.4),
    stderr=st.floats(0.005, 0.5),
    p_value=st.none() | st.floats(0, 1),
    codes=st.sets(st.sampled_from(list(WARNINGS)), max_size=3),
    are_allowed=st.booleans(),
)
def test_no_two_sentences_disagree(d, stderr, p_value, codes, are_allowed):
    test = {} if p_value is None else {"statistic": 5.0, "dof": 3, "p_value": p_value}
    found = Estimate(
        d=d,
        stderr=stderr,
        n=900,
        method="wavelet",
        warnings=tuple(codes),
        _allowed=tuple(codes) * are_allowed,
        **test,
    )
    text, (low, high) = found.summary(), found.conf_int()
    assert (
        text.startswith(found.summary(verbose=False))
        and len(found.summary(verbose=False).splitlines()) <= 3
    )
    if high - low > 0.6:
        assert text.startswith("Too vague to say") and "reliable" not in text.lower()
    if "Reliable" in text:
        assert found.reliable and "is rejected" not in text
    assert "makes it stationary" not in text or low >= 0.5


def test_a_mean_that_is_vague_gives_no_interval_and_an_unreliable_trend_says_so():
    text = mean(simulate(400, 0.48, seed=3).cumsum() / 50 + simulate(400, seed=4)).summary()
    assert "worth" not in text and "interval" not in text
    found = trend(simulate(2000, seed=5) + 8.0 * (np.arange(2000) > 700))
    assert not found.reliable and "Unreliable" in found.summary()


def test_a_forecast_of_logarithms_says_so():
    values = as_lines(np.exp(simulate(200, 0.2, seed=6)))
    assert "logarithms" in cli("forecast", "-", "--horizon", "1", "-t", "log", stdin=values)[1]


def test_a_cycle_whose_phase_wanders_is_named_once():
    time = np.arange(12_000)
    day = sum(3 * np.sin(2 * np.pi * time / period) for period in (48, 49))
    assert sum("cycle" in own for own in estimate(simulate(12_000, seed=7) + day).set_aside) == 1


def test_a_table_explains_its_brackets():
    values = as_lines(simulate(1000, 0.2, period=20, amplitude=3, seed=8))
    table, notes = cli("segments", "-", stdin=values)
    assert "(seasonal)" in table and "in brackets" in notes
