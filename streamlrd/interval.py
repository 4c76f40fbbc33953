"""Wavelets on an interval: N values give N coefficients, with no padding, in O(N) time.

Calls follow PyWavelets. The transform is orthogonal, polynomials below the wavelet's order vanish
at the edges too, and interior coefficients are PyWavelets' own.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import as_observations, whole_number
from streamlrd.wavelet import edges

__all__ = ["project", "wavedec", "waverec"]


def _finite(x: Iterable[Any]) -> Floats:
    values = as_observations(x)
    if np.isnan(values).any():
        raise ValueError(f"a value is missing, at position {np.isnan(values).argmax()}")
    return values


def _checked(wavelet: Any, derivative: int) -> tuple[str, int]:
    name = getattr(wavelet, "name", wavelet)
    if not isinstance(name, str):
        raise TypeError(f"wavelet must be a PyWavelets name such as 'db2', not {wavelet!r}")
    return name, whole_number("derivative", derivative, 0, len(edges.filters_of(name)[0]) // 2)


def _summed(values: Floats, times: int) -> Floats:
    for _ in range(times):
        values = np.append(0.0, np.cumsum(values))
    return values


def wavedec(
    x: Iterable[Any], wavelet: Any, level: int | None = None, *, derivative: int = 0
) -> list[Floats]:
    """The multilevel wavelet transform of a series.

    Parameters
    ----------
    x
        The series, with no missing values.
    wavelet
        "haar", "dbN" or "symN", or a `pywt.Wavelet` of one.
    level
        By default `pywt.dwt_max_level`. A level halves the length; an odd value goes to cA.
    derivative
        With m above 0, use the biorthogonal pair made by m differentiations and m integrations. Its
        details of `np.diff(x, m)` are the orthogonal details of x. It works on m running sums, so
        it loses about m log10(N) digits.

    Returns
    -------
    list of numpy.ndarray
        [cA_n, cD_n, ..., cD_1], with as many numbers in all as `x` has.

    References
    ----------
    Bibi (2011), Constructions des bases d'ondelettes de L2([0, 1]), doctoral thesis, Paris 1 and
    Tunis El Manar: Theorem 7 and Corollary 8.

    Examples
    --------
    >>> parts = wavedec(np.arange(101.0), "db2", level=3)
    >>> [len(part) for part in parts], bool(abs(np.concatenate(parts[1:])).max() < 1e-11)
    ([13, 13, 25, 50], True)
    """
    name, m = _checked(wavelet, derivative)
    smooth = _summed(_finite(x), m).copy()
    if (n := len(smooth)) == m:
        raise ValueError("the series is empty")
    usual = max(n // (len(edges.filters_of(name)[0]) - 1), 1).bit_length() - 1
    count = (
        usual if level is None else whole_number("level", level, 0, edges.deepest_level(n, name))
    )
    levels, details = edges.plan(n, name, count), []
    for each in levels:
        smooth, rough = edges.forward(smooth, each, name)
        details.append(rough)
    if m:  # The sums are known only up to a polynomial, which is taken out.
        unknown = edges.polynomials_after(n, name, levels, m)
        smooth = np.diff(smooth - unknown @ np.linalg.solve(unknown[:m], smooth[:m]), m)
    return [smooth, *details[::-1]]


def waverec(parts: Sequence[Any], wavelet: Any, *, derivative: int = 0) -> Floats:
    """The inverse of `wavedec`.

    Parameters
    ----------
    parts
        The coefficients, as `wavedec` gives them.
    wavelet, derivative
        Those that `wavedec` was given.

    Returns
    -------
    numpy.ndarray
        The series.

    Examples
    --------
    >>> waverec(wavedec([3.0, 1, 4, 1, 5], "haar"), "haar").round(9).tolist()
    [3.0, 1.0, 4.0, 1.0, 5.0]
    """
    name, m = _checked(wavelet, derivative)
    if not len(parts) or any(part is None for part in parts):
        raise ValueError("parts must be [cA_n, cD_n, ..., cD_1], with zeros and not None")
    smooth, *details = map(_finite, parts)
    smooth = _summed(smooth, m).copy()
    n = size = len(smooth) + sum(map(len, details))
    for rough in details[::-1]:
        if len(rough) != size // 2 or len(details) > edges.deepest_level(n, name):
            raise ValueError(
                f"parts of lengths {[len(part) for part in parts]} are not from wavedec"
            )
        size -= len(rough)
    for rough, level in zip(details, edges.plan(n, name, len(details))[::-1], strict=True):
        smooth = edges.backward(smooth, rough, level, name)
    return np.diff(smooth, m)


def project(
    x: Iterable[Any], wavelet: Any, level: int | None = None, *, derivative: int = 0
) -> Floats:
    """The series without its details up to this level.

    Projection commutes with differencing, which raises `derivative` by one.

    Parameters
    ----------
    x, wavelet, level, derivative
        As for `wavedec`.

    Returns
    -------
    numpy.ndarray
        The smoothed series, of the same length.

    Examples
    --------
    >>> x = np.sin(np.arange(200.0) ** 1.5)
    >>> smooth_steps = project(np.diff(x), "db3", 2, derivative=1)
    >>> bool(np.allclose(smooth_steps, np.diff(project(x, "db3", 2))))
    True
    """
    smooth, *details = wavedec(x, wavelet, level, derivative=derivative)
    return waverec([smooth, *map(np.zeros_like, details)], wavelet, derivative=derivative)
