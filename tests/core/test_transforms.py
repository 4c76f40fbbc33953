"""Transforms and fractional differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from river import linear_model
from scipy import special

import streamlrd as lrd
from streamlrd import estimate, simulate
from streamlrd.core.transforms import Transform

X = simulate(1200, 0.3, seed=31)
DAYS = pd.date_range("2001-01-01", periods=len(X))
PRICES = np.exp(np.cumsum(X) / 100)


def test_transform_works_wherever_clip_does():
    returns, options = np.append(np.nan, np.diff(np.log(PRICES))), {"transform": "log-return"}
    assert estimate(PRICES, **options).d == estimate(returns).d
    assert lrd.track(PRICES, **options).d[-1] == lrd.track(returns).d[-1]
    assert lrd.segments(PRICES, **options) == lrd.segments(returns)
    for kind in (lrd.LocalWavelet, lrd.AdaptiveWavelet, lrd.RollingDFA, lrd.Monitor):
        stream, plain = kind(**options), kind()
        stream.update_many(PRICES[:700])
        stream = lrd.from_bytes(stream.to_bytes())
        stream.update_many(PRICES[700:])
        plain.update_many(returns)
        assert stream.get() == plain.get()
    with pytest.raises(ValueError, match="negative values"):
        estimate(X, transform="log")


@pytest.mark.parametrize("d", [-0.7, 0.03, 0.4, 1, 1.3])
def test_fractional_differences(d):
    weights = special.binom(d, np.arange(len(X))) * (-1.0) ** np.arange(len(X))
    found = lrd.fractional_difference(pd.Series(X, DAYS, name="x"), d)
    np.testing.assert_allclose(found, np.convolve(X, weights)[: len(X)], atol=1e-9)
    np.testing.assert_allclose(lrd.fractional_difference(found, -d), X, atol=1e-8)
    assert found.index.equals(DAYS) and found.name == "x"
    impulse = np.eye(1, 200_000)[0]
    exact = np.cumprod(np.append(1, 1 - (1 + d) / np.arange(1, len(impulse))))
    np.testing.assert_allclose(
        Transform(f"fractional-difference:{d}").apply(impulse),
        exact,
        rtol=1e-6 if d < 1 else 1e-4,
        atol=1e-16,
    )


@pytest.mark.parametrize("order", ["learn first", "transform first", "pipeline"])
def test_the_transformer_agrees_in_any_order_of_calls_and_with_ties(order):
    values, step, found = np.round(X[:200]), lrd.FractionalDifference(0.4), []
    pipeline = step | linear_model.LinearRegression()
    for value in values.tolist():
        if order == "learn first":
            step.learn_one({"x": value})
        found.append(step.transform_one({"x": value})["x"])
        if order == "transform first":
            step.learn_one({"x": value})
        elif order == "pipeline":
            pipeline.learn_one({"x": value}, 0.0)
    np.testing.assert_allclose(found, lrd.fractional_difference(values, 0.4), atol=1e-6)
    assert pickle.loads(pickle.dumps(step)).transform_one({"x": 0.5}) == step.transform_one(
        {"x": 0.5}
    )


def test_the_least_difference_makes_a_path_stationary():
    path = simulate(5000, 0.9, seed=34)
    order = estimate(path).least_difference()
    assert 0.4 < order < 0.5 and estimate(X).least_difference() == 0
    assert estimate(lrd.fractional_difference(path, order)).d < 0.5
