"""The streams as river's estimators."""

import numpy as np
import pytest
from river import checks, feature_extraction, linear_model, preprocessing

import streamlrd as lrd
from streamlrd import (
    AdaptiveWavelet,
    AveragedWhittle,
    IncrementRatio,
    LocalWavelet,
    MemoryFeatures,
    simulate,
)

X = simulate(1200, 0.3, seed=31)


def test_river_tells_estimators_apart_and_passes_its_checks():
    union = feature_extraction.Agg("x", None, lrd.LocalWavelet()) + feature_extraction.Agg(
        "x", None, lrd.LocalWavelet(128, name="fast")
    )
    assert set(union.clone().transform_one({"x": 1.0})) == {"x_localwavelet", "x_fast"}
    for model in (lrd.FractionalDifference(), lrd.MemoryFeatures("x")):
        checks.check_estimator(model)


@pytest.mark.parametrize("in_a_pipeline", [False, True])
def test_a_repeated_value_in_a_reused_row_is_a_new_observation(in_a_pipeline):
    step, row, found = lrd.FractionalDifference(1), {}, []
    for row["x"] in (10.0, 11.0, 11.0, 11.0, 12.0, 12.0):
        found.append(step.transform_one(row)["x"])
        step.learn_one(row)
        assert not in_a_pipeline or step.transform_one(row)["x"] == found[-1]
    assert found == pytest.approx([10, 1, 0, 0, 1, 0], abs=1e-9)


@pytest.mark.parametrize("kind", [LocalWavelet, AdaptiveWavelet, IncrementRatio, AveragedWhittle])
def test_estimators_work_in_agg(kind):
    aggregate, alone = feature_extraction.Agg(on="load", by="host", how=kind()), kind()
    for i, value in enumerate(X[:1200].tolist()):
        aggregate.learn_one({"load": value, "host": i % 2})
    alone.update_many(X[1:1200:2])
    assert list(aggregate.transform_one({"host": 1}).values()) == [alone.get()]


def test_features_in_a_pipeline_are_finite_from_the_first_row_and_carry_d():
    model = (
        MemoryFeatures("x", estimator=LocalWavelet(256))
        | preprocessing.StandardScaler()
        | linear_model.LinearRegression()
    )
    truth = np.repeat([0.0, 0.4] * 3, 3000)
    errors, seen = [], []
    for value, d in zip(simulate(len(truth), truth, seed=18).tolist(), truth.tolist(), strict=True):
        errors.append(model.predict_one({"x": value}) - d)
        seen.append(model["MemoryFeatures"].transform_one({})["x_d"])
        model.learn_one({"x": value}, d)
    assert np.isfinite(errors).all() and np.corrcoef(seen, truth)[0, 1] > 0.5
    assert model.clone()["MemoryFeatures"].transform_one({}) == {"x_d": 0.0, "x_d_ready": 0.0}
