"""DFA: its rolling form, its intervals, and PhysioNet's figures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamlrd as lrd
from streamlrd import estimate, simulate
from streamlrd.fluctuation import dfa
from tests.helpers import DATA, assert_rate, needs_data
from tests.reference import slow_dfa

X = simulate(1200, 0.3, seed=31)


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 700), max_size=5))
def test_rolling_dfa_is_dfa_of_the_window_whatever_the_calls(cuts):
    values, stream, done = X[:700] + 800, lrd.RollingDFA(), 0
    values[100:400:7] = np.nan
    for turn, piece in enumerate(np.split(values, sorted(cuts))):
        stream.update_many(piece if turn % 2 else [])
        for value in () if turn % 2 else piece:
            stream.update(value)
            stream.get()
        done += len(piece)
        window = values[:done][~np.isnan(values[:done])][-240:]
        restored = lrd.from_bytes(stream.to_bytes())
        assert restored.get() == stream.get() == getattr(stream.result(), "d", None)
        assert stream.alpha == (
            pytest.approx(slow_dfa(window, range(4, 17))) if len(window) >= 64 else None
        )
    stream.update_many([5.0] * 240)
    assert stream.get() is None and "constant" in stream.reason


@pytest.mark.slow
def test_dfa_intervals_are_for_the_exponent_over_the_scales():
    rng = np.random.default_rng(35)
    truth = estimate(simulate(400_000, 0.4, seed=rng), "dfa", scales=(4, 16)).d
    found = [estimate(simulate(240, 0.4, seed=rng), "dfa", scales=(4, 16)) for _ in range(600)]
    assert_rate([r.conf_int()[0] < truth < r.conf_int()[1] for r in found], 0.92, 0.97)
    whole = estimate(X, "dfa")
    assert whole.hurst == pytest.approx(slow_dfa(X, np.array(whole.scales, int)))


@needs_data
def test_dfa_is_physionets():
    beats = lrd.read(DATA / "series" / "rr_intervals_013.csv")
    found = [estimate(beats, "dfa", scales=pair).hurst for pair in ((4, 16), (16, 64))]
    assert found == pytest.approx([1.05061, 1.14638], abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_running_sums_give_each_boxs_own_fit_whatever_the_series(seed):
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(4.2, 9.5)))
    x = simulate(n, rng.uniform(-0.4, 1.4), seed=rng) + 10 ** rng.uniform(0, 6)
    x += 10 ** rng.uniform(-2, 4) * rng.choice([np.arange(n) / n, np.arange(n) == n // 3])
    sizes = dfa.box_sizes(n, None)
    expected = [np.log(np.mean(dfa.box_residuals(x, size, 1) ** 2)) / 2 for size in sizes.tolist()]
    assert dfa.log_fluctuations(x[None], sizes)[0] == pytest.approx(expected, abs=1e-7)
