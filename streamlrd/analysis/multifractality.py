"""`multifractal`: whether one exponent describes a series, or its moments scale differently."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import digamma, stdtr

from streamlrd.analysis.whole import estimate, posed, prepare
from streamlrd.core.arrays import Z95, Floats
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.container import picklable
from streamlrd.core.frames import frame_of, is_pandas
from streamlrd.core.inputs import as_observations, confidence, one_of, scales_of, whole_number
from streamlrd.core.mixtures import central_interval
from streamlrd.core.result import Estimate, InWords, NoEstimateError, require_length
from streamlrd.core.series import on_clock
from streamlrd.core.warnings import PRICE_LIKE
from streamlrd.core.wording import REJECTED, doubts_of, in_time, p_in_words
from streamlrd.fluctuation import dfa
from streamlrd.fluctuation.variants import generalised_hurst
from streamlrd.regression.circle import circle_for, periodogram
from streamlrd.regression.cycles import Hints
from streamlrd.regression.errors import filled
from streamlrd.regression.events import STEP
from streamlrd.regression.findings import named_cycles
from streamlrd.regression.fitting import Regression, band_centres, band_edges, band_means
from streamlrd.spectral.bands import Bands
from streamlrd.spectral.volatility import Law, law_of_c2

FEWEST_BLOCKS, _BLOCK = 64, 4
_USUAL_Q, _FITTED_Q = np.arange(-5, 5.1, 0.5), np.arange(-2, 2.1, 0.5)
_SMALLEST_BOX, _SURROGATES = 16, 20
_RULED_OUT = -0.02  # An interval above this excludes the multifractality of turbulence or prices.
_SPOILING = "gaps", "ties"  # Doubts about d that are also doubts about the magnitudes.


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Multifractal(InWords):
    """What `multifractal` finds. The moment q scales with the exponent q h(q) = c1 q + c2 q^2 / 2.

    Parameters
    ----------
    c2
        The second log-cumulant: 0 for one exponent, and otherwise negative.
    p_value
        Against c2 = 0. That includes heavy tails, and volatility that fades within 30 values.
    estimate
        The `Estimate` of d, whose `hurst` is h(2).
    method
        "auto" or "mfdfa".
    periods
        Those of any cycles in the variance, in samples. They were taken out.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> multifractal(simulate(4096, 0.2, seed=1)).conf_int()[0] > -0.01
    True
    """

    c2: float
    p_value: float
    estimate: Estimate = field(repr=False)
    method: str = "auto"
    periods: tuple[float, ...] = ()
    _mixture: Floats = field(repr=False)
    _q: Floats = field(repr=False)
    _measured: Floats | None = field(default=None, repr=False)  # Rows of h(q) and its error.
    _is_pandas: bool = field(default=False, repr=False)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval for c2."""
        low, high = central_interval(self._mixture, confidence(level))
        high = high if self._measured is not None else min(round(high, 7), 0.0)
        return min(low, self.c2), max(high, self.c2)

    @property
    def reliable(self) -> bool:
        """False if gaps or ties leave too little to go on."""
        return not self._doubts()

    def _doubts(self) -> list[str]:
        return [text for code, text in doubts_of(self.estimate).items() if code in _SPOILING]

    def _columns(self) -> dict[str, Floats]:
        q, (low, high) = self._q, self.conf_int()
        if self._measured is None:
            h, tilt = self.estimate.hurst + self.c2 * (q - 2) / 2, self.c2 / 2
            reach = np.hypot(Z95 * self.estimate.stderr, (high - low) * (q - 2) / 4)
        else:
            h, reach = self._measured * [[1], [Z95]]
            tilt = np.gradient(h, q)
        columns = {"q": q, "h": h, "low": h - reach, "high": h + reach}
        columns |= {"alpha": h + q * tilt, "f": 1 + q * q * tilt}  # Legendre's transform.
        return {
            name: own[(columns["f"] >= 0) | (self.method != "auto")]
            for name, own in columns.items()
        }

    def to_frame(self) -> Any:
        """Columns q; h, with its 95% band low and high; and the singularity spectrum alpha and f.

        The default method leaves out any q at which f would be negative: no sample can show it.
        """
        return frame_of(self._columns(), self._is_pandas)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        plain = {name: getattr(self, name) for name in ("c2", "p_value", "method", "reliable")}
        plain |= {"conf_int": list(self.conf_int()), "periods": list(self.periods)}
        columns = {name: own.tolist() for name, own in self._columns().items()}
        return plain | columns | {"estimate": self.estimate.to_dict()}

    def summary(self) -> str:
        """The answer in a sentence, what was set aside, and the reason for any doubt."""
        low, high = self.conf_int()
        verdict = "One exponent is enough" if low > _RULED_OUT else "No clear multifractality"
        if self.p_value >= REJECTED and high < 0 and self.method == "auto":
            verdict = "The volatility varies, but may be short-lived"
        verdict = "Multifractal" if self.p_value < REJECTED else verdict
        lines = [
            f"{verdict}: c2 = {self.c2:z.3f} (95% interval {low:z.3f} to {high:z.3f}, "
            f"{p_in_words(self.p_value)}), with h(2) = {self.estimate.hurst:.2f}."
        ]
        aside = [
            *self.estimate.set_aside,
            *(f"a cycle of {own:.4g} samples in the variance" for own in self.periods),
        ]
        if aside:
            words = in_time("; ".join(aside), self.estimate._step, self.estimate.fs)
            lines.append(f"Set aside: {words}.")
        return "\n".join([*lines, *(f"Unreliable: {text}" for text in self._doubts())])


@np.errstate(all="ignore")
def from_magnitudes(
    logs: Floats, block: float, found: Estimate, *, fading: float = 0.0,
    hints: Iterable[float] = (), scales: tuple[float, float] | None = None, **fields: Any,
) -> Multifractal:  # fmt: skip
    """`logs` has a log-magnitude for each `block` of samples, or NaN.

    They get a regression of their own, which takes out any cycle in the variance.
    """
    if (known := int(np.sum(~np.isnan(logs)))) < FEWEST_BLOCKS:
        require_length(round(known * block), round(FEWEST_BLOCKS * block))
    fit = Regression(logs, None, Hints([own / block for own in hints if own > 2 * block], ()))
    left = fit.values - sum(own.harmonics.values() for own in fit.cycles)
    count = len(fit.values)
    block = block * fit.step
    left, size = fit.unit * fit.gaps.bridged(left), 2 * circle_for(count)
    present = float(fit.gaps.is_known.mean())
    power = band_means(periodogram(left - left.mean(), size), count, size) / present
    bands = Bands(band_centres(count), power, np.diff(band_edges(count)) * present, 0 * power)
    periods, (low, high) = 2 * np.pi / bands.frequencies * block, scales or (0, np.inf)
    bands = bands.where((low <= periods) & (periods <= high))
    if len(bands.counts) < 3:
        raise NoEstimateError(f"scales {low:g} to {high:g} hold too few frequencies: widen them")
    mixture, p_value = law_of_c2(bands, count, block, fading)
    cycles = tuple(own.turn * block for own in named_cycles(fit))
    c2 = float(mixture[:, 0] @ mixture[:, 1])
    fields.setdefault("_q", _USUAL_Q)
    return Multifractal(
        c2=c2, p_value=p_value, estimate=found, periods=cycles, _mixture=mixture, **fields
    )


@np.errstate(all="ignore")
def _log_magnitudes(innovations: Floats, is_known: np.ndarray) -> Floats:
    """Half the log of the mean square of every four, less its mean for as many as are known."""
    count = len(innovations) // _BLOCK * _BLOCK
    squares, known = (
        own[:count].reshape(-1, _BLOCK).sum(axis=1) for own in (innovations**2 * is_known, is_known)
    )
    logs = np.log(squares + 1e-12 * np.median(squares) + 1e-300) - digamma(known / 2)
    return np.where(known > 1, logs / 2, np.nan)


def _by_mfdfa(values: Floats, scales: Any, q: Floats, order: int) -> tuple[float, Law, Floats]:
    """c2 is twice the slope of h(q) from -2 to 2. Its law comes from surrogates, with a fixed seed.

    They are Gaussian series with the same h(2), given the series' own values in their rank order.
    """
    n, both = len(values), np.append(_FITTED_Q, q)
    require_length(n, _BLOCK * FEWEST_BLOCKS)
    sizes = dfa.box_sizes(n, scales or (_SMALLEST_BOX, n // 4), order)
    own = generalised_hurst(values, sizes, both, order)
    draws = dfa.power_law_draws(n, own[len(_FITTED_Q) - 1] - 0.5, _SURROGATES)
    others = generalised_hurst(np.sort(values)[draws.argsort().argsort()], sizes, both, order)
    c2, *null = (
        2 * np.vstack([own, others])[:, : len(_FITTED_Q)] @ _FITTED_Q / (_FITTED_Q @ _FITTED_Q)
    )
    spread = np.std(null, ddof=1) * np.sqrt(1 + 1 / _SURROGATES)
    law = Law(
        np.array([[1, c2, spread]]), float(stdtr(_SURROGATES - 1, (c2 - np.mean(null)) / spread))
    )
    return float(c2), law, np.array([own, others.std(axis=0, ddof=1)])[:, len(_FITTED_Q) :]


def multifractal(
    x: Iterable[Any],
    method: str = "auto",
    *,
    q: Iterable[float] | None = None,
    order: int | None = None,
    scales: tuple[float, float] | None = None,
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
    **options: Any,
) -> Multifractal:
    """Whether a series is multifractal, and how strongly. It needs 256 values, or better 4,000.

    Parameters
    ----------
    x
        The series, in any form that `estimate` takes.
    method
        "auto" fits the spectrum of the log-magnitude of the regression's innovations. "mfdfa" is
        the published estimator, for matching a paper. It reads heavy tails as multifractality.
    q
        The moments to list, in rising order. By default -5 to 5.
    order
        For "mfdfa", the degree of each box's polynomial. By default 1.
    scales, fs, frequencies
        The range to use, as in `estimate`. For "mfdfa" they are boxes, by default from 16 to n / 4.
    options
        `exog`, `on_missing`, `clip`, `period` and `transform`, as for `estimate`.

    Returns
    -------
    Multifractal
        A `Multifractal`, with `c2`, `conf_int()`, `p_value` and `to_frame()`.

    References
    ----------
    Kantelhardt and others (2002), Multifractal detrended fluctuation analysis of nonstationary
    time series, Physica A 316, 87-114. The manual has the model behind "auto".

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = multifractal(simulate(16_384, process="mrw", c2=-0.06, seed=1))
    >>> abs(found.c2 + 0.06) < 0.02, found.p_value < 0.05
    (True, True)
    """
    moments = _USUAL_Q if q is None else as_observations(q)
    scales = scales_of(scales, fs, frequencies)
    if len(moments) < 2 or not np.all(np.diff(moments) > 0):
        raise ValueError("q must be two or more numbers, in rising order")
    fields: dict[str, Any] = {"_q": moments, "_is_pandas": is_pandas(x)}
    if one_of("method", method, ("auto", "mfdfa")) == "mfdfa":
        order = whole_number("order", 1 if order is None else order, 1, 3)
        x = on_clock(x, options.get("on_missing", "skip"))
        found = estimate(x, "dfa", scales=scales, order=order, fs=fs, **options)
        c2, law, measured = _by_mfdfa(prepare(x, Cleaner(**options)).values, scales, moments, order)
        return Multifractal(
            c2=c2,
            p_value=law.p_value,
            estimate=found,
            method=method,
            _mixture=law.mixture,
            _measured=measured,
            **fields,
        )
    if order is not None:
        raise ValueError("order does not apply to method 'auto'")
    fit = (problem := posed(x, **options)).fit
    # A spike may be the peak of a burst, and so may a step in a walk. Only glitches stay out.
    is_walk, events = fit.mixture[:, 0] @ (fit.mixture[:, 1] > PRICE_LIKE), fit.events
    shares = np.where(events.shapes == STEP, is_walk, 1 - fit.shock_chance)
    whole = fit.residual.copy()
    whole[fit.gaps.is_known] += events.times(shares).path(int(fit.gaps.is_known.sum()))
    whole = filled(whole, fit.gaps, fit.errors)
    logs = _log_magnitudes(fit.errors.innovations(whole), fit.gaps.is_known)
    block = _BLOCK * fit.step
    return from_magnitudes(
        logs, block, problem.estimate(scales, fs), hints=problem.hints, scales=scales, **fields
    )
