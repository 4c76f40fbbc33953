"""The formats of live feeds are read by their specifications."""

import json

import numpy as np
import pytest

from streamlrd import from_bytes, read
from streamlrd.io.reading.records import FORMATS
from tests.helpers import cli


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["q:5|g", "q:+2|g", "q:-1|g", "q:0|g", "q:-4|g", "q:0|g", "q:3|g"], [5, 7, 6, -4, 0, 3]),
        (["n:1|c|@0.1", "n:2|c", "n:3|c|@0.5|#a:b"], [10, 2, 6]),
        (["t:1|ms|@0.1", "t:-2|ms", "t:5|ms"], [1, -2, 5]),
        (
            ["t:-19.5|g|#env:prod", "t:-19|g|#env", "t:-18|g|#a:b,c", "t:-1|g|c:a1"],
            [-19.5, -19, -18, -1],
        ),
        (["n:1|c|@1e-02", "n:2:3|c|@0.5", "t:-1:-2|g"], [100, 4, 6, -1, -2]),
        (["t:1|ms", "u:765|s", "t:2|ms", "u:anna|s", "t:3|ms"], [1, 2, 3]),
    ],
)
def test_statsd_is_read_by_its_specification(lines, values, tmp_path):
    (tmp_path / "feed").write_text("\n".join(lines))
    assert read(tmp_path / "feed", column="value").values.tolist() == values


def test_a_timestamp_in_dogstatsd_is_the_time(tmp_path):
    (tmp_path / "feed").write_text(
        "".join(f"t:{k * k}|g|#a:b|T{1700000000 + k}\n" for k in range(9))
    )
    assert str(read(tmp_path / "feed").times[1]).startswith("2023-11-14T22:13:21")


def test_a_measurement_may_hold_an_equals_sign():
    parse = FORMATS["InfluxDB line protocol"]
    assert parse("a=b,h=x v=1") == {"measurement": "a=b", "h": "x", "v": "1"}
    assert parse("a=1 b=2") is None  # It is logfmt.


def test_escapes_in_line_protocol_and_logfmt():
    line = r'disk\ io,path=C:\tmp,a\=b=x\,y,used=tag used=3i,note="say \"hi\" \\ \n" 17'
    assert FORMATS["InfluxDB line protocol"](line) == {
        "measurement": "disk io", "path": r"C:\tmp", "a=b": "x,y", "used tag": "tag", "used": "3",
        "note": r'say "hi" \ \n', "timestamp": "17",
    }  # fmt: skip
    assert FORMATS["logfmt"](r'msg="a \"b\"" path=C:\tmp') == {"msg": 'a "b"', "path": r"C:\tmp"}


def test_disorder_does_not_hide_a_named_time_column():
    times = 1_700_000_000 + np.arange(300).reshape(-1, 5)[:, [1, 0, 2, 3, 4]].ravel()
    rows = "".join(f'{{"timestamp": {t}, "load": {np.sin(t):.4f}}}\n' for t in times)
    assert "out of order" in cli("watch", stdin=rows)[1]


def test_dogstatsd_tags_may_be_called_name_and_type(tmp_path):
    lines = (
        f"disk:{k % 7 + 100 * odd}|g|#name:sd{'ab'[odd]},type:ssd\n"
        for k in range(50)
        for odd in (0, 1)
    )
    (tmp_path / "feed").write_text("".join(lines))
    with pytest.raises(ValueError, match="--key 'name tag'"):
        read(tmp_path / "feed")


def test_kafka_messages_are_known_by_their_offsets(tmp_path):
    def messages(count):
        envelope = {"topic": "load", "ts": 1_700_000_000_000, "key": None}
        each = (
            {"partition": k % 2, "offset": k // 2, "payload": str(k * k % 17)} for k in range(count)
        )
        return "".join(json.dumps(envelope | own) + "\n" for own in each)

    for count in (100, 100, 160):
        cli("watch", "--key", "key", "--checkpoint", tmp_path / "state", stdin=messages(count))
    fleet = from_bytes((tmp_path / "state").read_bytes())
    assert {key: fleet[key].n for key in fleet} == {"load/0": 80, "load/1": 80}
