"""What users stored with releases 0.3.0 and 0.4.0 opens, whole, and goes on."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from streamlrd import Fleet, FractionalDifference, LocalWavelet, Monitor, from_bytes
from streamlrd.integrations import buckets
from tests.fixtures import make_release_0_3 as release
from tests.fixtures.make_release_0_2 import Group
from tests.fixtures.make_release_0_3 import KINDS, LENGTH, SAVED_AT, readings, series
from tests.fixtures.make_version_1 import FOLDER, feed
from tests.helpers import cli, json_lines
from tests.storage.comparing import as_released, assert_holds, assert_same, tolerance_of


def opened_archive(release):
    archive = zipfile.Path(FOLDER / f"release_{release}.zip")
    pinned = json.loads((FOLDER / f"release_{release}.json").read_text())["readings"]
    things = pickle.loads((archive / "things.pickle").read_bytes())
    return things | {"archive": archive, "readings": pinned}


@pytest.fixture(scope="module", params=["0_3", "0_4"])
def stored(request):
    return opened_archive(request.param)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", release.fresh())
def test_a_stream_opens_with_its_reading_and_goes_on(name, kind, stored):
    key = f"{kind} {name}"
    opened = from_bytes(stored["bytes"][key])
    assert opened.to_bytes() == stored["streams"][key].to_bytes()
    assert (
        isinstance(opened, Fleet)
        or opened.settings() == as_released(release.fresh()[name]).settings()
    )
    assert_same(readings(opened), stored["readings"][key], tolerance_of(name, opened))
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
        stored["readings"]["cycle auto"][0][2]
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", release.RUNS)
def test_a_command_resumes(name, kind, stored, tmp_path):
    path, key = tmp_path / "state", f"{kind} {name}"
    path.write_bytes((stored["archive"] / f"{key}.slrd").read_bytes())
    assert_same(readings(from_bytes(path.read_bytes())), stored["readings"][key])
    rows = release.table(kind, 0 if "replay" in name else SAVED_AT, LENGTH)
    lines = json_lines(cli(*release.RUNS[name], "--json", "--checkpoint", path, stdin=rows)[0])
    first = next(line["n"] for line in lines if "local" in line)
    assert first == (stored["readings"][key][0][0] // 256 + 1) * 256
    assert sum(readings(from_bytes(path.read_bytes()))[0][:2]) > LENGTH - 5


@pytest.mark.parametrize("kind", KINDS)
def test_spark_state_resumes(kind, stored):
    found = release.spark_step(Group(stored["spark"][kind]), kind, SAVED_AT - 1, LENGTH)
    reports = found[found["event"] == "report"]
    assert reports["n"].tolist() == list(range(6400, 7921, 256)) and set(reports["n_late"]) == {1}
    assert np.abs(reports["local_d"]).max() < 0.1  # The noise is white.


def test_what_had_the_default_memory_keeps_its_fixed_one():
    stored, unbroken = opened_archive("0_4"), LocalWavelet(1024)
    unbroken.update_many(series("plain"))
    for name in ("default local", "default monitor", "default fleet"):
        opened = from_bytes(stored["bytes"][name])
        assert getattr(opened, "template", opened).memory == 1024
        assert_same(readings(opened), stored["readings"][name])
    features = stored["default features"]
    for value in series("plain")[SAVED_AT:].tolist():
        features.learn_one({"x": value})
    assert features.transform_one({})["x_d"] == pytest.approx(unbroken.get())


def test_spark_keys_keep_the_old_default_memory_and_new_keys_get_the_new_one():
    group = Group(opened_archive("0_4")["spark"]["default"])
    settings, rows = (
        json.dumps({"buckets": 4, **Monitor().settings()}),
        release.spark_rows("plain", 0, LENGTH),
    )
    rows = [rows[SAVED_AT:], rows.assign(key="new")]
    found = pd.concat(buckets.process_with_state(settings, rows, group))
    for key, memory in (("a", 1024), ("new", "auto")):
        expected = Monitor(memory).update_many(series("plain"))[-1].local.d
        assert found[found["key"] == key]["local_d"].iloc[-1] == pytest.approx(expected)
