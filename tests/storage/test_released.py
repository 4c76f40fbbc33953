"""What each release made public, and what users stored with release 0.1.0."""

import json
import pickle
import pickletools
import re

import numpy as np
import pytest

import streamlrd
from streamlrd import LocalWavelet, estimate, from_bytes, simulate
from tests.fixtures import make_release_0_1 as release
from tests.fixtures import make_release_0_2 as second
from tests.fixtures import make_release_0_3 as third
from tests.fixtures import make_release_0_4 as fourth
from tests.fixtures.make_version_1 import FOLDER, feed, fresh, series
from tests.helpers import ROOT, as_version, cli
from tests.storage.comparing import figures

RELEASES = [json.loads((FOLDER / f"release_0_{k}.json").read_text()) for k in (1, 2, 3, 4)]
CHOOSE_MEMORY = "memory", "wavelet", "weights"


def pinned(part):
    return [pair for each in RELEASES for pair in each[part].items()]


@pytest.fixture
def stored():
    return pickle.loads((FOLDER / "release_0_1.pickle").read_bytes())


@pytest.mark.parametrize(
    "module", [*second.MODULES, pytest.param("streamlrd.spark", marks=pytest.mark.slow)]
)
def test_names_and_signatures_stay_and_new_parameters_are_optional_keywords(module):
    current = release.python_surface([module])
    own = [pair for pair in pinned("python") if pair[0].startswith(f"{module}:")]
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    own = [pair for pair in own if re.search(rf"\b{re.split('[:.]', pair[0])[-1]}\b", manual)]
    assert own
    for name, released in own:
        # The default memory is no longer 1024.
        released, now = (
            [p[:2] if p[0] in CHOOSE_MEMORY else p for p in own]
            for own in (released, current[name])
        )
        assert [p for p in now if p in released] == released, name
        for _, kind, default in (p for p in now if p not in released):
            is_rivers = name.endswith(".clone")  # river gives its arguments by place.
            assert (kind == "KEYWORD_ONLY" or is_rivers) and "_empty" not in default, name


def test_flags_stay():
    current = release.flags(fourth.COMMANDS)
    for command, flags in pinned("flags"):
        assert set(flags) <= set(current[command]), command


@pytest.mark.parametrize(
    ("maker", "releases"),
    [(second, RELEASES[:2]), pytest.param(third, RELEASES[2:], marks=pytest.mark.slow)],
)
def test_json_keys_and_columns_stay(maker, releases):
    current = maker.outputs()
    # The keys within `crossover` show only where a break is found, so one is surely given.
    broken = estimate(simulate(3000, 0.3, process="multiscale", seed=1), "wavelet").to_dict()
    for name in (name for name in current if name.startswith("estimate")):
        current[name] += [key for key in release.key_paths(broken) if key.startswith("crossover.")]
    for name, released in (pair for each in releases for pair in each["outputs"].items()):
        assert set(released) <= set(current[name]), name


def test_seeded_simulations_stay():
    for each in RELEASES:
        np.testing.assert_allclose(release.simulations(), each["simulations"], atol=1e-7)


def test_new_pickles_name_no_module_but_the_package():
    x = simulate(1200, 0.3, seed=1) + 9 * (np.arange(1200) > 600)
    calls = "estimate", "scaling", "mean", "trend", "track", "segments", "multifractal"
    things = [getattr(streamlrd, name)(x) for name in (*calls, "spurious_memory_test")]
    things += [streamlrd.forecast(x, 2), streamlrd.correlate(x, x[::-1]), estimate(x, "dfa")]
    things += [streamlrd.compare(x, x[:900], method="gph"), streamlrd.Monitor().update_many(x)]
    things += [streamlrd.Fleet(), streamlrd.MemoryFeatures("a"), streamlrd.FractionalDifference()]
    stored = pickle.dumps(things)
    texts = {own for _, own, _ in pickletools.genops(stored) if isinstance(own, str)}
    assert {own for own in texts if own.startswith("streamlrd")} == {"streamlrd"}
    again = pickle.loads(stored)
    assert list(map(type, again)) == list(map(type, things))
    assert [own.summary() for own in again[:4]] == [own.summary() for own in things[:4]]


def test_the_short_name_of_a_transform_is_spelt_out():
    stream = LocalWavelet(64, transform="abs,fractional-difference:0.4")
    stream.update_many(series())
    (snapshot := stream.snapshot()).settings["transform"] = "abs,fracdiff:0.4"
    assert from_bytes(as_version(4, snapshot)).to_bytes() == stream.to_bytes()


@pytest.mark.parametrize("name", fresh())
def test_a_pickled_stream_goes_on(name, stored):
    unbroken = fresh()[name]
    feed(unbroken, series()[:1500])
    found, expected = (
        figures(stream, feed(stream, series()[1500:]))
        for stream in (stored["streams"][name], unbroken)
    )
    assert found == pytest.approx(expected, abs=1e-9)


def test_pickled_results_are_whole(stored):
    def assert_holds(result, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                assert_holds(getattr(result, name), value)
            else:
                assert getattr(result, name) == value

    for name, result in stored["results"].items():
        assert_holds(result, stored["fields"][name])
        assert json.dumps(result.to_dict()) and pickle.loads(pickle.dumps(result)) == result
    assert stored["results"]["estimate"].conf_int(0.8) == pytest.approx(stored["interval"])
    assert stored["track"].conf_int()[0][-1] < stored["track"].d[-1]


def test_pickled_features_go_on(stored):
    features, unbroken = stored["features"], LocalWavelet(128)
    unbroken.update_many(series())
    for value in series()[1500:].tolist():
        features.learn_one({"x": value})
    assert features.transform_one({})["x_d"] == pytest.approx(unbroken.get())


def test_a_keyed_watch_resumes(tmp_path):
    path = tmp_path / "state"
    path.write_bytes((FOLDER / "v1_watch.slrd").read_bytes())
    options = ["--key", "host", "--window", 256, "--every", 128, "-t", "diff"]
    cli("watch", *options, "--checkpoint", path, stdin="host,load\na,0.5\nb,0.25\n")
    unbroken, values = LocalWavelet(1024), np.append(series()[::2], 0.5)
    unbroken.update_many(np.diff(values[~np.isnan(values)]))
    resumed = from_bytes(path.read_bytes())["a"]
    assert (resumed.n, resumed.get()) == pytest.approx((unbroken.n, unbroken.get()))
