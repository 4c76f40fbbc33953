import errno
import os
import struct
from dataclasses import replace

import numpy as np
import pytest

from streamlrd import LocalWavelet, Monitor, from_bytes
from streamlrd.core.container import pack, unpack
from streamlrd.storage.files import write_atomically
from tests.fixtures.make_version_1 import FOLDER, feed, fresh, series
from tests.helpers import as_lines, cli, json_lines
from tests.storage.comparing import figures

GOOD = LocalWavelet(64).to_bytes()


@pytest.mark.parametrize("name", fresh())
def test_version_1_opens_and_goes_on_like_a_stream_that_never_stopped(name):
    stored, unbroken = from_bytes((FOLDER / f"v1_{name}.slrd").read_bytes()), fresh()[name]
    feed(unbroken, series()[:1500])
    found, expected = (
        figures(stream, feed(stream, series()[1500:])) for stream in (stored, unbroken)
    )
    assert type(stored) is type(unbroken) and found == pytest.approx(expected, abs=1e-9)


def test_a_version_1_checkpoint_of_the_command_resumes(tmp_path):
    path = tmp_path / "state"
    path.write_bytes((FOLDER / "v1_replay.slrd").read_bytes())
    assert isinstance(from_bytes(path.read_bytes()), Monitor)
    out, _ = cli(
        "replay",
        "-",
        "--window",
        256,
        "--every",
        128,
        "--json",
        "--checkpoint",
        path,
        stdin=as_lines(series()),
    )
    expected = [r.local.d for r in Monitor(1024, 256, 128).update_many(series()) if r.n > 1500]
    assert [line["local"]["d"] for line in json_lines(out) if "event" not in line] == pytest.approx(
        expected
    )


def test_every_flipped_byte_and_every_truncation_is_refused():
    for at in range(len(GOOD)):
        for damaged in (GOOD[:at], GOOD[:at] + bytes([GOOD[at] ^ 0x10]) + GOOD[at + 1 :]):
            with pytest.raises(ValueError, match=r"damaged|newer"):
                from_bytes(damaged)


def test_a_newer_version_and_foreign_bytes_are_refused_by_name():
    with pytest.raises(ValueError, match="version 6, newer"):
        from_bytes(GOOD[:8] + struct.pack("<I", 6) + GOOD[12:])
    with pytest.raises(ValueError, match="not a streamlrd checkpoint"):
        from_bytes(b"date,value\n2020-01-01,1\n" * 5)


def test_contents_that_do_not_fit_are_refused_despite_a_good_checksum():
    good = unpack(GOOD)
    for snapshot in (
        replace(good, kind="Path"),
        replace(good, settings={"memory": 4096}),
        replace(good, state={}),
        replace(good, state=good.state | {"pyramid": good.state["pyramid"] * np.nan}),
        replace(good, state=good.state | {"pyramid": good.state["pyramid"] - 5}),
    ):
        with pytest.raises(ValueError, match="checkpoint"):
            from_bytes(pack(snapshot))


def test_a_full_disk_keeps_the_last_good_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "state", GOOD)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_atomically(tmp_path / "state", b"newer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [GOOD]
