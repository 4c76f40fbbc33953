"""What users stored with release 0.3.0 opens, whole, and goes on."""

import json
import pickle
import zipfile

import numpy as np
import pytest

from streamlrd import Fleet, FractionalDifference, from_bytes
from tests.fixtures import make_release_0_3 as release
from tests.fixtures.make_release_0_2 import Group
from tests.fixtures.make_release_0_3 import KINDS, LENGTH, SAVED_AT, readings, series
from tests.fixtures.make_version_1 import FOLDER, feed
from tests.helpers import cli, json_lines
from tests.test_stored_0_2 import assert_holds, assert_same, tolerance_of

ARCHIVE = zipfile.Path(FOLDER / "release_0_3.zip")
READINGS = json.loads((FOLDER / "release_0_3.json").read_text())["readings"]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((ARCHIVE / "things.pickle").read_bytes())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", release.fresh())
def test_a_stream_opens_with_its_reading_and_goes_on(name, kind, stored):
    key = f"{kind} {name}"
    opened = from_bytes(stored["bytes"][key])
    assert opened.to_bytes() == stored["streams"][key].to_bytes()
    assert isinstance(opened, Fleet) or opened.settings() == release.fresh()[name].settings()
    assert_same(readings(opened), READINGS[key], tolerance_of(name, opened))
    restarted = from_bytes(opened.to_bytes())
    events = [feed(stream, series(kind)[SAVED_AT:]) for stream in (opened, restarted)]
    assert events[0] == events[1]
    assert_same(readings(opened), readings(restarted))
    assert np.array(readings(opened), float)[:, :2].sum() == LENGTH


@pytest.mark.parametrize("name", ["auto", "hinted auto", "auto monitor"])
def test_a_stream_still_subtracts_its_cycle(name, stored):
    opened = from_bytes(stored["bytes"][f"cycle {name}"])
    for part in np.array_split(series("cycle")[SAVED_AT:], 8):
        opened.update_many(part)
        found = opened.result()
        assert found.period == release.PERIOD and abs(found.d) < 0.1  # The noise is white.


def test_results_are_whole(stored):
    for name, result in stored["results"].items():
        assert_holds(result, stored["fields"][name])
        assert_holds(pickle.loads(pickle.dumps(result)), stored["fields"][name])
        assert not hasattr(result, "to_dict") or json.dumps(result.to_dict(), allow_nan=False)
    assert "a cycle of 24 samples" in stored["results"]["adjusted"].summary()


def test_river_transformers_go_on(stored):
    unbroken, row = FractionalDifference(0.4), {"x": 0.25}
    for value in series("cycle")[:SAVED_AT].tolist():
        unbroken.learn_one({"x": value})
    assert stored["difference"].transform_one(row) == pytest.approx(unbroken.transform_one(row))
    assert stored["features"].transform_one({})["x_d"] == pytest.approx(
        READINGS["cycle auto"][0][2]
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", release.RUNS)
def test_a_command_resumes(name, kind, tmp_path):
    path, key = tmp_path / "state", f"{kind} {name}"
    path.write_bytes((ARCHIVE / f"{key}.slrd").read_bytes())
    assert_same(readings(from_bytes(path.read_bytes())), READINGS[key])
    rows = release.table(kind, 0 if "replay" in name else SAVED_AT, LENGTH)
    lines = json_lines(cli(*release.RUNS[name], "--json", "--checkpoint", path, stdin=rows)[0])
    first = next(line["n"] for line in lines if "local" in line)
    assert first == (READINGS[key][0][0] // 256 + 1) * 256
    assert sum(readings(from_bytes(path.read_bytes()))[0][:2]) > LENGTH - 5


@pytest.mark.parametrize("kind", KINDS)
def test_spark_state_resumes(kind, stored):
    found = release.spark_step(Group(stored["spark"][kind]), kind, SAVED_AT - 1, LENGTH)
    reports = found[found["event"] == "report"]
    assert reports["n"].tolist() == list(range(6400, 7921, 256)) and set(reports["n_late"]) == {1}
    assert np.abs(reports["local_d"]).max() < 0.1  # The noise is white.
