"""What users stored with release 0.2.0 opens, whole, and goes on."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from streamlrd import Fleet, FractionalDifference, MemoryDrift, Monitor, from_bytes
from streamlrd.integrations import buckets
from tests.fixtures import make_release_0_2 as release
from tests.fixtures.make_release_0_2 import SAVED_AT, readings
from tests.fixtures.make_version_1 import FOLDER, feed, series
from tests.helpers import cli, json_lines
from tests.storage.comparing import as_released, assert_holds, assert_same, tolerance_of

ARCHIVE = zipfile.Path(FOLDER / "release_0_2.zip")
READINGS = json.loads((FOLDER / "release_0_2.json").read_text())["readings"]

# An unbroken stream would have made slow fits before it was saved, and kept its first cycle.
ADJUSTED_ONLY_ONCE_OPENED = (
    "auto",
    "auto monitor",
    "cleaned auto",
    "cleaned auto monitor",
    "cleaned drift",
    "auto fleet",
    "fleet of monitors",
)


@pytest.fixture
def stored():
    return pickle.loads((ARCHIVE / "things.pickle").read_bytes())


@pytest.mark.parametrize("name", release.fresh())
def test_a_stream_opens_with_its_reading_and_goes_on(name, stored):
    opened, unbroken = from_bytes(stored["bytes"][name]), as_released(release.fresh()[name])
    assert opened.to_bytes() == stored["streams"][name].to_bytes()
    assert isinstance(opened, Fleet) or opened.settings() == unbroken.settings()
    assert_same(readings(opened), READINGS[name], tolerance_of(name, opened))
    feed(unbroken, series()[:SAVED_AT])
    restarted = from_bytes(opened.to_bytes())
    events = [feed(stream, series()[SAVED_AT:]) or [] for stream in (opened, unbroken, restarted)]
    assert len(events[0]) == len(events[1]) and events[0] == events[2]
    assert_same(readings(opened), readings(restarted))
    found, expected = (np.array(readings(each), float) for each in (opened, unbroken))
    if name in ADJUSTED_ONLY_ONCE_OPENED:
        assert_same(found[:, :2].sum(axis=1), expected[:, :2].sum(axis=1))
        assert "drift" in name or np.all(found[:, 2] > 0.3)  # It has followed the rise from 0.
    else:
        assert_same(found, expected)


def test_results_are_whole(stored):
    for name, result in stored["results"].items():
        assert_holds(result, stored["fields"][name])
        assert_holds(pickle.loads(pickle.dumps(result)), stored["fields"][name])
        assert not hasattr(result, "to_dict") or json.dumps(result.to_dict(), allow_nan=False)
    assert "The break is near" in stored["results"]["crossover"].summary()
    assert stored["results"]["rolling"].to_frame()["reliable"].any()


def test_river_transformers_go_on(stored):
    unbroken, row = FractionalDifference(0.4), {"x": 0.25}
    for value in series()[:SAVED_AT].tolist():
        unbroken.learn_one({"x": value})
    assert stored["difference"].transform_one(row) == pytest.approx(unbroken.transform_one(row))
    assert stored["features"].transform_one({})["x_d"] == pytest.approx(READINGS["auto"][0][2])


@pytest.mark.parametrize("name", release.RUNS)
def test_a_command_resumes(name, tmp_path):
    path = tmp_path / "state"
    path.write_bytes((ARCHIVE / f"{name}.slrd").read_bytes())
    assert_same(readings(from_bytes(path.read_bytes())), READINGS[name])
    rows = release.table(0 if name == "replay" else SAVED_AT, 2400)
    lines = json_lines(cli(*release.RUNS[name], "--json", "--checkpoint", path, stdin=rows)[0])
    first = next(line["n"] for line in lines if "local" in line)
    assert first == (READINGS[name][0][0] // 128 + 1) * 128
    assert sum(n + missing for n, missing, _ in readings(from_bytes(path.read_bytes()))) > 2390


def test_spark_state_resumes(stored):
    group, extras = release.Group(stored["spark"]), buckets.Extras(MemoryDrift().settings())
    settings = json.dumps({"buckets": 4, **Monitor("auto", 256, 128).settings()})
    rows = [release.spark_rows(SAVED_AT - 1, 2400)]
    found = pd.concat(buckets.process_with_state(settings, rows, group, extras))
    expected = [r for r in Monitor("auto", 256, 128).update_many(series()) if r.n > SAVED_AT]
    reports = found[found["event"] == "report"]
    assert reports["n"].tolist() == [r.n for r in expected] and set(reports["n_late"]) == {1}
    assert_same(reports["wavelet_d"], [r.wavelet.d for r in expected])
    assert found[found["event"] == "drift"]["direction"].tolist()[:1] == ["up"]
