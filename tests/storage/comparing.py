"""How a stream that was opened is compared with one that never stopped."""

import numpy as np

from streamlrd import AdaptiveWavelet, Fleet, IncrementRatio


def assert_same(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), atol=tolerance)


def as_released(stream):
    """These two did not adjust their windows then, and a stored one goes on as it was."""
    is_newly_adjusted = isinstance(stream, AdaptiveWavelet | IncrementRatio)
    return stream.clone({"adjust": False}) if is_newly_adjusted else stream


def tolerance_of(name, opened):
    """These two are refitted on opening. Releases differ by less than their own error."""
    return opened.result().stderr if name in ("whittle", "trend") else 1e-9


def assert_holds(found, expected):
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(getattr(found, name), value)
    elif isinstance(expected, tuple) and expected and isinstance(expected[0], dict):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif callable(expected):  # Work that was put off until it is asked for.
        assert found() == expected()
    else:
        np.testing.assert_equal(found, expected)


def figures(stream, events):
    if isinstance(stream, Fleet):
        return [figure for key in stream for figure in figures(stream[key], [])]
    return [
        stream.n,
        stream.n_missing,
        *(e.n for e in events or ()),
        stream.get() if hasattr(stream, "get") else stream.alarm.direction == "up",
    ]
