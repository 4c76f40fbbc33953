"""`simulate`: every process by name."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import one_of, real_number, whole_number
from streamlrd.simulation import gaussian, linear

_GAUSSIAN = {
    "arfima": gaussian.arfima,
    "fgn": gaussian.fgn,
    "cusp": gaussian.cusp,
    "garma": gaussian.garma,
    "multiscale": gaussian.multiscale,
    "multifractional": gaussian.multifractional,
}
# Bardet and Bibi (2012), section 4.1: process, innovations, ar, ma.
_BENCHMARKS = {
    "X1": ("fgn", "gaussian", (), ()),
    "X2": ("arfima", "gaussian", (), ()),
    "X3": ("arfima", "uniform", (), ()),
    "X4": ("arfima", "gaussian", (0.3,), (0.7,)),
    "X5": ("arfima", "uniform", (-0.8,), (-0.6,)),
    "X6": ("cusp", "gaussian", (), ()),
}
_NO_PATHS = ("garma", "multiscale", "multifractional")

Numbers = float | Sequence[float] | Floats


def simulate(
    n: int,
    d: Numbers | Callable[[Floats], Floats] = 0.0,
    *,
    process: str = "arfima",
    ar: Numbers = (),
    ma: Numbers = (),
    innovations: str | linear.Innovations = "gaussian",
    trend: float = 0.0,
    period: float | None = None,
    amplitude: float = 1.0,
    noise: float = 0.0,
    seed: int | Sequence[int] | Generator | None = None,
) -> Floats:
    """Simulate n values with a known memory parameter.

    Parameters
    ----------
    n
        How many values to make.
    d
        Between -0.5 and 1.5; from 0.5 up, the series is the running sum of one with d - 1.
        A short list gives independent pieces of equal length. A function of u in (0, 1], or
        n values, gives ARFIMA with a moving d.
    process
        "arfima", "fgn", "cusp", "garma", "multiscale", "multifractional", or one of the
        benchmarks "X1" to "X6".
    ar, ma
        The filter (1 - sum ar_k B^k) X = (1 + sum ma_k B^k) Z.
    innovations
        For ARFIMA: "gaussian", "uniform", "cauchy", "t:DOF", "burr", "burr:SHAPE", or a
        function of (rng, size).
    trend
        The rise of an added straight line, from the first value to the last.
    period, amplitude
        An added sine wave.
    noise
        The standard deviation of added white noise.
    seed
        The same seed, or a NumPy generator in the same state, gives the same series.

    Returns
    -------
    numpy.ndarray
        An array of n values.

    Examples
    --------
    >>> simulate(1000, 0.3, process="fgn", seed=1).shape
    (1000,)
    """
    n = whole_number("n", n, 1)
    one_of("process", process, [*_GAUSSIAN, *_BENCHMARKS])
    if process in _BENCHMARKS:
        if np.size(ar) or np.size(ma) or innovations != "gaussian":
            raise ValueError(f"process {process} fixes ar, ma and innovations")
        process, innovations, ar, ma = _BENCHMARKS[process]
    if process != "arfima" and innovations != "gaussian":
        raise ValueError(f"innovations apply to arfima only; {process} is Gaussian")
    poles, zeros = _numbers("ar", ar), _numbers("ma", ma)
    memory = _numbers("d", d(np.arange(1, n + 1) / n) if callable(d) else d)
    top = 0.5 if process in _NO_PATHS else 1.5
    if not 1 <= len(memory) <= n:
        raise ValueError(f"d must have between 1 and {n} values, not {len(memory)}")
    if memory.min() <= -0.5 or memory.max() >= top:
        raise ValueError(f"d must lie strictly between -0.5 and {top} for {process}")

    rng = np.random.default_rng(seed)
    if len(memory) == n > 1:
        if process != "arfima":
            raise ValueError("a d that moves at every step needs process='arfima'")
        pieces = [(n, memory)]
    else:
        lengths = np.diff(np.arange(len(memory) + 1) * n // len(memory))
        pieces = list(zip(lengths.tolist(), memory[:, None], strict=True))
    parts: list[Floats] = []
    for length, piece_d in pieces:
        part = _piece(length, piece_d, process, innovations, poles, zeros, rng)
        parts.append(part + parts[-1][-1] if parts and piece_d[0] >= 0.5 else part)

    series = np.concatenate(parts) + real_number("trend", trend) * np.linspace(-0.5, 0.5, n)
    if period is not None:
        phase = 2 * np.pi * np.arange(1, n + 1) / real_number("period", period, 2)
        series += real_number("amplitude", amplitude) * np.sin(phase)
    if real_number("noise", noise, 0):
        series += noise * rng.standard_normal(n)
    return series


def _numbers(name: str, values: object) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a list of numbers") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and one-dimensional")
    return array


def _piece(
    n: int,
    d: Floats,
    process: str,
    innovations: str | linear.Innovations,
    ar: Floats,
    ma: Floats,
    rng: Generator,
) -> Floats:
    law = linear.innovation_law(innovations)
    is_path = d.max() >= 0.5
    d = d - is_path
    run_in = linear.arma_run_in(ar, ma)
    if len(d) > 1:
        series = linear.varying_arfima(np.pad(d, (run_in, 0), mode="edge"), law, rng)
    elif innovations == "gaussian":
        series = _GAUSSIAN[process](n + run_in, float(d[0]), rng)
    else:
        series = linear.arfima(n + run_in, float(d[0]), law, rng)
    series = linear.arma_filter(series, ar, ma)[run_in:]
    return np.cumsum(series) if is_path else series
