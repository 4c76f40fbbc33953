"""A batch of samples, the regression's findings on each, and their use in judging any method."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from scipy.special import chdtrc

from streamlrd.core.arrays import IMPOSSIBLE_D, ROUNDING, SMALLEST_VARIATION, Z95, Floats, Ints
from streamlrd.core.fits import Fits, attempt
from streamlrd.core.result import Outcome, estimates_from, own_faults
from streamlrd.core.warnings import SHORT_SAMPLE, WARNINGS, codes_from
from streamlrd.core.window import Samples, side_by_side
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE
from streamlrd.regression.circle import (
    FEWEST_KEPT,
    in_straight_stretches,
    is_straight,
    why_unreadable,
)
from streamlrd.regression.estimates import estimate_of
from streamlrd.regression.findings import OCTAVES, Findings, findings_of
from streamlrd.regression.fitting import regression

BLOCK = 8  # Values. Second differences of neighbouring blocks this long hardly correlate.
_SLIGHT = 0.05  # An exponent over given scales is published with whatever moves it less than this.
_REFUTED = 0.001  # A p-value that no run of reports would give by chance.
Finding = Findings | str  # Or why the regression could not be fitted.


def unreadable(samples: Samples) -> list[str | None]:
    """For each, why no method can read it, or None."""
    windows = samples.windows
    # Its ends clear nearly every sample.
    is_suspect = abs(windows[:, 0] - windows[:, -1]) < SMALLEST_VARIATION
    is_suspect |= is_straight(windows[:, :BLOCK]).all(axis=1)
    return [why_unreadable(windows[k]) if own else None for k, own in enumerate(is_suspect)]


def examine(values: Floats) -> Finding:
    """Of readable values on their clock."""
    return attempt(lambda: findings_of(regression(values), values))


class Diagnosis:
    """`findings` may be given, from an earlier look at much the same values.

    If it `is_brief`, estimates need only figures and warnings. `longest` is the longest period
    that the wavelet and IR methods may use. A d beyond `limits` is refused.
    """

    def __init__(
        self,
        samples: Samples,
        is_brief: bool = False,
        findings: Sequence[Finding] | None = None,
        longest: float = math.inf,
        limits: tuple[float, float] = IMPOSSIBLE_D,
    ) -> None:
        self.samples, self.windows, self.n = samples, samples.windows, samples.n
        self.is_brief, self._given, self.longest = is_brief, findings, longest
        self.limits, self.reasons = limits, unreadable(samples)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def findings(self) -> Sequence[Finding]:
        return self._given or [
            reason or examine(self.samples.on_clock(k)) for k, reason in enumerate(self.reasons)
        ]

    @cached_property
    def energies(self) -> Floats:
        """By sample and block of values: the sum of squared second differences."""
        return self.samples.block_sums(np.diff(self.samples.values, 2) ** 2, BLOCK)

    @cached_property
    @np.errstate(all="ignore")
    def clustering(self) -> Floats:
        """The factor by which changing volatility multiplies the variance of a slope."""
        shares = self.energies / self.energies.mean(axis=1, keepdims=True)
        return np.fmax(np.vecdot(shares[:, 1:], shares[:, :-1]) / (shares.shape[1] - 1), 1.0)

    @cached_property
    def stuck(self) -> dict[int, np.ndarray]:
        """For the samples that have straight stretches, which values lie in them."""
        sizes = ROUNDING * abs(self.windows[:, : self.energies.shape[1] * BLOCK : BLOCK])
        suspects = np.flatnonzero((self.energies <= 4 * BLOCK * sizes**2).any(axis=1)).tolist()
        masks = ((k, in_straight_stretches(self.windows[k])) for k in suspects)
        return {k: mask for k, mask in masks if mask.any() and not self.reasons[k]}

    def unstuck(
        self, outcomes: list[Outcome], infer: Callable[["Diagnosis"], list[Outcome]]
    ) -> list[Outcome]:
        """With a sample that is stuck in places inferred again, without those values."""
        for k, is_stuck in self.stuck.items():
            if (left := int(np.sum(~is_stuck))) < FEWEST_KEPT:
                outcomes[k] = f"{CONSTANT}, but for {left} value(s)"
                continue
            rest = side_by_side(
                self.windows[k][None, ~is_stuck], self.samples.times_of(k)[~is_stuck]
            )
            own = Diagnosis(rest, self.is_brief, [self.findings[k]], self.longest, self.limits)
            own.stuck = {}
            found = attempt(infer, own)
            outcomes[k] = found if isinstance(found, str) else found[0]
        return outcomes

    @cached_property
    def _known(self) -> tuple[list[Findings], Ints]:
        """The distinct findings, which are few, and the number of each sample's."""
        known = {id(own): Findings() if isinstance(own, str) else own for own in self.findings}
        numbers = {key: number for number, key in enumerate(known)}
        return list(known.values()), np.array([numbers[id(own)] for own in self.findings])

    def _each(self, of: Callable[[Findings], Any], kind: type | None = None) -> np.ndarray:
        known, numbers = self._known
        return np.array([of(own) for own in known], kind)[numbers]

    def _biases(self, fits: Fits, as_error: bool = False) -> tuple[Floats, Floats]:
        """By sample: from short memory, and from what the regression set aside."""
        ends = np.array([(own[0], own[-1]) if len(own) else (0, 0) for own in fits.points[0]])
        highest, lowest = fits.reach / np.maximum(ends.T, 1e-9)  # Frequencies.
        octave = np.log2(np.pi / highest).clip(0, OCTAVES - 1)
        weights = np.maximum(1 - abs(octave[:, None] - np.arange(OCTAVES)), 0) * (ends[:, :1] > 0)
        shape = self._each(lambda own: own.shape_error if as_error else own.shape_bias)
        terms = self._each(lambda own: own.term_bias if fits.sees_trend else own.detrended_bias)
        if self.longest < math.inf:  # Slow terms do not reach the scales that are trusted.
            has_spikes = self._each(lambda own: "outliers" in own.codes)
            terms *= (has_spikes | (2 * np.pi / lowest > self.longest))[:, None]
        return np.vecdot(weights, shape) * (not fits.allows_for_shape), np.vecdot(weights, terms)

    def widened(self, fits: Fits, clustering_power: float = 1.0) -> Fits:
        """With what volatility, and the bias from short memory, add to the error."""
        factor, bias = self.clustering**clustering_power, self._biases(fits, as_error=True)[0]
        variance = fits.stderr**2 * factor
        # The method's own error already allows for a bias of about half its size.
        stderr = np.sqrt(np.maximum(variance, 0.75 * variance + bias**2))
        return fits._replace(
            stderr=stderr, test=fits.test and (fits.test[0] / factor, fits.test[1])
        )

    def over_a_range(self, fits: Fits) -> Fits:
        """The answer is the slope over the scales given, whatever the others do."""
        return self.widened(fits._replace(allows_for_shape=True))

    def _judged(self, fits: Fits, is_ranged: bool) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """For each code: the samples that raise it, and those in which it does no harm.

        A finding does harm if the bias that goes with it exceeds the method's standard error.
        """
        codes = self._each(lambda own: [code in own.codes for code in WARNINGS])
        doubts = self._each(lambda own: [code in own.doubts for code in WARNINGS])
        raised = dict(zip(WARNINGS, codes.T, strict=True))
        is_bent, is_misled = abs(np.array(self._biases(fits))) > np.maximum(
            fits.stderr, _SLIGHT * is_ranged
        )
        is_bent |= fits.broken
        if fits.test:
            is_bent |= chdtrc(fits.test[1], fits.test[0]) < _REFUTED
        if not fits.allows_for_shape and self.longest == math.inf:
            is_bent |= self._each(lambda own: own.is_bent)
        harmless = dict(zip(WARNINGS, ~is_misled & (is_ranged | ~doubts.T), strict=True))
        is_apart = abs(fits.d - self._each(lambda own: own.d, float)) > Z95 * fits.stderr
        if not is_ranged and self.longest == math.inf:  # A cycle may lie among its few scales.
            harmless["seasonal"] &= ~is_apart
        stuck = list(self.stuck)  # The biases leave those values out.
        harmless["ties"][stuck] &= ~(is_apart[stuck] | is_ranged)
        harmless["trend"] |= not fits.sees_trend
        harmless["scaling_break"] &= ~is_bent
        raised["scaling_break"] |= is_bent
        raised["short_sample"] |= self.n < SHORT_SAMPLE
        harmless |= {"short_sample": is_ranged, "at_bound": False, "stale": False}
        return raised | own_faults(fits.d, fits.stderr, fits.served), harmless

    @np.errstate(all="ignore")
    def estimates(self, fits: Fits, is_ranged: bool = False) -> list[Outcome]:
        warnings, notes = codes_from(*self._judged(fits, is_ranged))
        scales, observed, fitted = fits.points
        columns: dict[str, Iterable[Any]] = {
            "d": fits.d.tolist(),
            "stderr": fits.stderr.tolist(),
            "n": repeat(self.n),
            "method": repeat(fits.method),
            "warnings": warnings,
            "_allowed": notes,
            "period": [getattr(own, "period", None) for own in self.findings],
            "crossover": [
                getattr(own, "crossover", None) if "scaling_break" in codes else None
                for own, codes in zip(self.findings, warnings, strict=True)
            ],
            "scales": scales,
            "observed": observed,
            "fitted": fitted,
        }
        if fits.test:
            statistic, dof = fits.test
            columns["statistic"], columns["dof"] = statistic.tolist(), dof.tolist()
            columns["p_value"] = chdtrc(dof, statistic).tolist()
        found = estimates_from(columns | (fits.details or {}), len(self))
        return [
            reason
            or (own if isinstance(own, str) else None)
            or (fits.failure if not math.isfinite(estimate.d + estimate.stderr) else None)
            or (estimate if self.limits[0] < estimate.d < self.limits[1] else IMPOSSIBLE)
            for reason, own, estimate in zip(self.reasons, self.findings, found, strict=True)
        ]


def infer(diagnosis: Diagnosis, scales: tuple[float, float] | None = None) -> list[Outcome]:
    """The default method."""

    def fitted(values: Floats) -> Outcome:
        return estimate_of(regression(values), values, scales, is_brief=diagnosis.is_brief)

    return [
        reason or attempt(fitted, diagnosis.samples.on_clock(k))
        for k, reason in enumerate(diagnosis.reasons)
    ]
