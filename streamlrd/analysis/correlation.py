"""`correlate`: whether two series are related, once each one's own memory is allowed for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pywt
from scipy.special import stdtr, stdtrit

from streamlrd.analysis.whole import posed
from streamlrd.core.arrays import Floats
from streamlrd.core.cleaning import Cleaner, whole_series
from streamlrd.core.container import picklable
from streamlrd.core.frames import frame_of, is_pandas
from streamlrd.core.inputs import confidence, one_of, sampling_rate, scales_of, whole_number
from streamlrd.core.panels import blamed_on
from streamlrd.core.result import InWords, NoEstimateError, require_length
from streamlrd.core.screening import why_unreadable
from streamlrd.core.series import Timed, in_common
from streamlrd.core.wording import REJECTED, p_in_words, span_in_words
from streamlrd.fluctuation.dfa import box_sizes
from streamlrd.fluctuation.variants import box_moments
from streamlrd.regression.events import evened
from streamlrd.wavelet.levels import shares_inside

FEWEST, _FEWEST_AT_A_SCALE, _PARTS = 64, 8, 16  # Pairs; terms; and parts of a series, for DCCA.


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Correlation(InWords):
    """What `correlate` finds.

    Parameters
    ----------
    r
        The correlation of the two series' innovations; or the mean DCCA coefficient over its boxes.
    n, method
        The number of pairs behind it, and "auto" or "dcca".
    span, fs
        The scales that were asked for, in samples, and the sampling rate; or None.
    reliable
        False while a stream has a cycle in common that it has not yet learnt.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> found = correlate(simulate(2000, 0.4, seed=1), simulate(2000, 0.4, seed=2))
    >>> found.conf_int()[0] < 0 < found.conf_int()[1]
    True
    """

    r: float
    n: int
    method: str = "auto"
    span: tuple[float, float] | None = None
    fs: float | None = None
    reliable: bool = True
    _law: tuple[float, float] = field(repr=False)  # The error of Fisher's z, and its dof.
    _by_scale: Floats = field(repr=False)  # Rows of the scale, r, and those two.
    _is_pandas: bool = field(default=False, repr=False)

    @property
    def p_value(self) -> float:
        """Two-sided, for no relation."""
        return float(2 * stdtr(self._law[1], -abs(_fisher(self.r)) / self._law[0]))

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval for r."""
        low, high = _interval(self.r, *self._law, confidence(level))
        return float(low), float(high)

    def _columns(self) -> dict[str, Floats]:
        scale, r, error, dof = self._by_scale.T
        low, high = _interval(r, error, dof, 0.95)
        return {"scale": scale, "r": r, "low": low, "high": high} | (
            {"frequency": self.fs / scale} if self.fs else {}
        )

    def to_frame(self) -> Any:
        """Columns scale, a period or a box in samples; r; and its 95% band, low and high."""
        return frame_of(self._columns(), self._is_pandas)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        plain = {name: getattr(self, name) for name in ("r", "p_value", "n", "method", "reliable")}
        by_scale = {name: own.tolist() for name, own in self._columns().items()}
        return plain | {
            "conf_int": list(self.conf_int()),
            "span": self.span and list(self.span),
            "by_scale": by_scale,
        }

    def summary(self) -> str:
        """The answer in a sentence."""
        verdict = f"They move {'together' if self.r > 0 else 'in opposite ways'}"
        scales = f" over {span_in_words(*self.span, fs=self.fs)}" if self.span else ""
        figures = "r = {:.3f} (95% interval {:.3f} to {:.3f}".format(self.r, *self.conf_int())
        doubt = "" if self.reliable else "\nUnreliable: both have a cycle that is not yet learnt."
        return (
            f"{verdict if self.p_value < REJECTED else 'No clear relation'}{scales}: {figures}, "
            f"{p_in_words(self.p_value)}; {self.method}, n = {self.n}).{doubt}"
        )


def _fisher(r: Any) -> Any:
    return np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))


def _interval(r: Any, error: Any, dof: Any, level: float) -> tuple[Any, Any]:
    reach = stdtrit(dof, (1 + level) / 2) * error
    return np.minimum(np.tanh(_fisher(r) - reach), r), np.maximum(np.tanh(_fisher(r) + reach), r)


def _influences(moments: Floats) -> tuple[float, Floats]:
    """From rows of xy, xx and yy: r, and each term's first-order effect on it."""
    totals = moments.sum(axis=1)
    root = np.sqrt(totals[1]) * np.sqrt(totals[2]) + 1e-300
    r = float(np.clip(totals[0] / root, -1, 1))
    return r, moments[0] / root - r / 2 * (1 / (totals[1:] + 1e-300)) @ moments[1:]


def _with_error(moments: Floats, weights: Any = 1.0) -> tuple[float, float, float]:
    """r, the error of Fisher's z, and its dof, for terms that are uncorrelated.

    The variance is Fisher's 1 / (n - 3), times what shared volatility adds to it (White 1980).
    """
    weights = weights * np.ones(moments.shape[1])
    r, influences = _influences(moments * weights)
    count = weights.sum() ** 2 / (weights @ weights + 1e-300)
    if count < _FEWEST_AT_A_SCALE:
        raise NoEstimateError("those scales hold too few swings of the series: widen them")
    factor = count * (influences @ influences) / max(1 - r * r, 1e-9) ** 2
    return r, float(np.sqrt(max(factor, 1) / (count - 3))), count


def of_innovations(pair: Floats, span: tuple[float, float] | None, **fields: Any) -> Correlation:
    """`pair` has two white rows, with NaN where one is missing.

    By scale, it is the correlation of their wavelet coefficients (Whitcher, Guttorp and Percival
    2000). The transform is orthogonal, so these add up to the whole.
    """
    places = np.flatnonzero(~np.isnan(pair.sum(axis=0)))
    require_length(len(places), FEWEST)
    step = int(np.gcd.reduce(np.diff(places)))  # The regression may have thinned them.
    pair = pair[:, places[0] : places[-1] + 1 : step] - pair[:, places].mean(axis=1, keepdims=True)
    rest, levels = np.nan_to_num(pair + 0 * pair[::-1]), []
    whole = _with_error((rest[[0, 0, 1]] * rest[[1, 0, 1]])[:, (places - places[0]) // step])
    while rest.shape[1] >= 2 * _FEWEST_AT_A_SCALE:
        rest, details = pywt.dwt(rest[:, rest.shape[1] % 2 :], "db2", "periodization")
        levels.append(details[[0, 0, 1]] * details[[1, 0, 1]])
    scales, shares = step * 2 ** (np.arange(len(levels)) + 1.5), np.ones(len(levels))
    if span:
        shares = shares_inside(span[0] / step, span[1] / step, len(levels))[1:]
        whole = _with_error(np.hstack(levels), shares.repeat([own.shape[1] for own in levels]))
    rows = [
        (scale, *_with_error(own))
        for scale, own, share in zip(scales, levels, shares, strict=True)
        if share
    ]
    return Correlation(
        r=whole[0], n=len(places), span=span, _law=whole[1:], _by_scale=np.array(rows), **fields
    )


def _by_dcca(
    pair: Floats, span: tuple[float, float] | None, order: int, **fields: Any
) -> Correlation:
    """Zebende's (2011) coefficient at each box size. Errors come from 16 parts of the series."""
    pair = pair[:, ~np.isnan(pair.sum(axis=0))]
    require_length(n := pair.shape[1], 2 * FEWEST)
    if reason := why_unreadable(pair[0]) or why_unreadable(pair[1]):
        raise NoEstimateError(reason)
    rows, parts = [], []
    for size in box_sizes(n, span or (order + 3, n // _PARTS), order).tolist():
        r, influences = _influences(moments := box_moments(pair, size, order))
        count, middles = moments.shape[1], (np.arange(moments.shape[1]) + 0.5) * size
        parts.append(np.bincount((middles * _PARTS / n).astype(int), influences, _PARTS))
        error = np.sqrt(influences @ influences * count / (count - 1)) / max(1 - r * r, 1e-9)
        rows.append((size, r, error + 1e-12, count - 1))
    r, dof = float(np.mean([row[1] for row in rows])), min(_PARTS, count) - 1
    error = np.linalg.norm(np.mean(parts, axis=0)) * np.sqrt(1 + 1 / dof) / max(1 - r * r, 1e-9)
    return Correlation(
        r=r,
        n=n,
        method="dcca",
        span=span,
        _law=(float(error) + 1e-12, dof),
        _by_scale=np.array(rows),
        **fields,
    )


def _innovations(series: Timed, options: dict[str, Any]) -> Floats:
    """At each step of the series' clock."""
    fit = (problem := posed(series, **options)).fit
    found = np.full(len(problem.clocked.values), np.nan)
    found[problem.start : problem.start + fit.length] = fit.on_clock(
        evened(fit.innovations, fit.gaps.is_known)
    )
    return found


def correlate(
    x: Iterable[Any],
    y: Iterable[Any],
    method: str = "auto",
    *,
    scales: tuple[float, float] | None = None,
    fs: float | None = None,
    frequencies: tuple[float, float] | None = None,
    order: int | None = None,
    **cleaning: Any,
) -> Correlation:
    """Whether two series are related at the same time, once each one's own memory is allowed for.

    Parameters
    ----------
    x, y
        The series. They are matched by time if both have times, and otherwise by label or position.
    method
        "auto" correlates the innovations of their regressions, so cycles, trends and steps do not
        count. "dcca" is the published coefficient, for matching a paper. It allows for no cycle.
    scales, fs, frequencies
        The range to use, as in `estimate`. For "dcca" they are boxes, by default from 4 to n / 16.
    order
        For "dcca", the degree of each box's polynomial. By default 1.
    cleaning
        `on_missing`, `clip`, `period` and `transform`, as for `estimate`. They apply to both.

    Returns
    -------
    Correlation
        A `Correlation`, with `r`, `conf_int()`, `p_value` and `to_frame()`.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> shared = simulate(4000, 0.4, seed=1)
    >>> round(correlate(shared, shared + simulate(4000, 0.4, seed=2)).r, 1)
    0.7
    """
    span = scales_of(scales, fs, frequencies)
    fields = {"fs": sampling_rate(fs), "_is_pandas": is_pandas(x)}
    if one_of("method", method, ("auto", "dcca")) == "auto" and order is not None:
        raise ValueError("order does not apply to method 'auto'")
    Cleaner(**cleaning)
    rows = []
    for name, own in zip("xy", in_common(x, y, cleaning.get("on_missing", "skip")), strict=True):
        with blamed_on(name):
            rows.append(
                _innovations(own, cleaning)
                if method == "auto"
                else whole_series(own, Cleaner(**cleaning)).values
            )
    if method == "auto":
        return of_innovations(np.array(rows), span, **fields)
    return _by_dcca(
        np.array(rows), span, whole_number("order", 1 if order is None else order, 1, 3), **fields
    )
