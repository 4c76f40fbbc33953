"""A batch of samples, the regression's findings on each, and their use in judging any method."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from scipy.special import chdtrc

from streamlrd.core.arrays import IMPOSSIBLE_D, Z95, Floats, Ints
from streamlrd.core.fits import Fits, attempt
from streamlrd.core.result import Estimate, Outcome, deferred, estimates_from, own_faults, sole
from streamlrd.core.screening import Batch
from streamlrd.core.warnings import DESCRIPTIONS, SHORT_SAMPLE, WARNINGS, codes_from
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE, PURE_CYCLE
from streamlrd.regression.circle import starts_as_a_sinusoid
from streamlrd.regression.findings import OCTAVES, Findings, findings_of
from streamlrd.regression.fitting import regression
from streamlrd.regression.summaries import estimate_of

_SLIGHT = 0.05  # An exponent over given scales is published with whatever moves it less than this.
_REFUTED = 0.001  # A p-value that no run of reports would give by chance.
Finding = Findings | str  # Or why the regression could not be fitted.
# The regression refuses these. A d that has been given by then is unreliable, with this warning.
_TOO_REGULAR = {PURE_CYCLE: "seasonal", CONSTANT: "ties"}


def examine(values: Floats) -> Finding:
    """Of readable values on their clock."""
    return attempt(lambda: findings_of(regression(values), values))


class Diagnosis:
    """`findings` may be given, from an earlier look at much the same values.

    A d beyond `limits` is refused.
    """

    def __init__(
        self,
        batch: Batch,
        findings: Sequence[Finding] | None = None,
        limits: tuple[float, float] = IMPOSSIBLE_D,
    ) -> None:
        self.batch, self._given, self.limits = batch, findings, limits

    @cached_property
    def findings(self) -> Sequence[Finding]:
        samples, reasons = self.batch.samples, self.batch.reasons
        return self._given or [own or examine(samples.on_clock(k)) for k, own in enumerate(reasons)]

    @cached_property
    def _known(self) -> tuple[list[Finding], Ints]:
        """The distinct findings, which are few, and the number of each sample's."""
        marks = np.fromiter(map(id, self.findings), np.uint64)
        _, firsts, numbers = np.unique(marks, return_index=True, return_inverse=True)
        return [self.findings[k] for k in firsts], numbers

    def _each(self, of: Callable[[Findings], Any], kind: type | None = None) -> np.ndarray:
        known, numbers = self._known
        found = [of(Findings() if isinstance(own, str) else own) for own in known]
        return np.array(found, kind)[numbers]

    def _biases(self, fits: Fits, as_error: bool = False) -> tuple[Floats, Floats]:
        """By sample: from short memory, and from what the regression set aside."""
        ends = np.broadcast_to(fits.ends, (len(fits.d), 2))
        highest, lowest = fits.reach / np.maximum(ends.T, 1e-9)  # Frequencies.
        octave = np.log2(np.pi / highest).clip(0, OCTAVES - 1)
        weights = np.maximum(1 - abs(octave[:, None] - np.arange(OCTAVES)), 0) * (ends[:, :1] > 0)
        shape = self._each(lambda own: own.shape_error if as_error else own.shape_bias)
        terms = self._each(lambda own: own.term_bias if fits.sees_trend else own.detrended_bias)
        if self.batch.longest < math.inf:  # Slow terms do not reach the scales that are trusted.
            has_spikes = self._each(lambda own: "outliers" in own.codes)
            terms *= (has_spikes | (2 * np.pi / lowest > self.batch.longest))[:, None]
        sees_shape = not (fits.allows_for_shape or fits.is_ranged)
        return np.vecdot(weights, shape) * sees_shape, np.vecdot(weights, terms)

    def _completed(self, fits: Fits) -> Fits:
        """With its errors, and what the bias from short memory adds to them."""
        fits = fits.with_errors(fits) if fits.with_errors else fits
        if fits.ends is None:
            points = fits.points()
            ends = [(own[0], own[-1]) if len(own) else (0, 0) for own in points[0]]
            fits = fits._replace(points=lambda: points, ends=ends)
        if fits.is_published_error or fits.is_ranged:
            return fits
        variance, bias = fits.stderr**2, self._biases(fits, as_error=True)[0]
        # The method's own error already allows for a bias of about half its size.
        return fits._replace(stderr=np.sqrt(np.maximum(variance, 0.75 * variance + bias**2)))

    def _judged(self, fits: Fits) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """For each code: the samples that raise it, and those in which it does no harm.

        A finding does harm if the bias that goes with it exceeds the method's standard error.
        """
        is_ranged = fits.is_ranged
        codes = self._each(lambda own: [code in own.codes for code in WARNINGS])
        doubts = self._each(lambda own: [code in own.doubts for code in WARNINGS])
        raised = dict(zip(WARNINGS, codes.T, strict=True))
        tolerated = np.maximum(fits.stderr, _SLIGHT * is_ranged)
        is_bent, is_misled = abs(np.array(self._biases(fits))) > tolerated
        is_bent |= fits.broken
        if fits.test:
            is_bent |= chdtrc(fits.test[1], fits.test[0]) < _REFUTED
        if not (fits.allows_for_shape or is_ranged) and self.batch.longest == math.inf:
            is_bent |= self._each(lambda own: own.is_bent)
        harmless = dict(zip(WARNINGS, ~is_misled & (is_ranged | ~doubts.T), strict=True))
        is_apart = abs(fits.d - self._each(lambda own: own.d, float)) > Z95 * fits.stderr
        if not is_ranged and self.batch.longest == math.inf:  # A cycle may be among its few scales.
            harmless["seasonal"] &= ~is_apart
        stuck = list(self.batch.stuck)  # The biases leave those values out.
        harmless["ties"][stuck] &= ~(is_apart[stuck] | is_ranged)
        harmless["trend"] |= not fits.sees_trend
        harmless["scaling_break"] &= ~is_bent
        raised["scaling_break"] |= is_bent
        raised["short_sample"] |= self.batch.n < SHORT_SAMPLE
        harmless |= {"short_sample": is_ranged, "at_bound": False, "stale": False}
        return raised | own_faults(fits.d, fits.stderr, fits.served), harmless

    def _unstuck(self, fits: Fits) -> dict[int, Outcome]:
        """The samples that are stuck in places, fitted again without those values."""

        def again(k: int, refit: Callable[[Batch], Fits]) -> Outcome:
            if isinstance(rest := self.batch.unstuck(k), str):
                return rest
            return Diagnosis(rest, [self.findings[k]], self.limits).estimates(refit(rest))[0]

        return {k: attempt(again, k, fits.refit) for k in self.batch.stuck} if fits.refit else {}

    def _refusals(self, fits: Fits) -> np.ndarray:
        """By sample: why it has no estimate, or None. A later reason overrules an earlier."""
        (known, numbers), found = self._known, np.full(len(fits.d), None)
        found[(fits.d <= self.limits[0]) | (fits.d >= self.limits[1])] = IMPOSSIBLE
        found[~np.isfinite(fits.d + fits.stderr)] = fits.failure
        unfitted = np.array([own if isinstance(own, str) else None for own in known], object)
        for reasons in (unfitted[numbers], np.array(self.batch.reasons, object)):
            found = np.where(reasons.astype(bool), reasons, found)
        return found

    @np.errstate(all="ignore")
    def figures(self, fits: Fits) -> Floats:
        """What `figures_of` gives for its `estimates`, without making them."""
        raised, harmless = self._judged(fits := self._completed(fits))
        doubts = [raised[c] > harmless.get(c, False) for c in raised if c not in DESCRIPTIONS]
        found = np.array([fits.d, fits.stderr, ~np.any(doubts, axis=0)])
        found[:, self._refusals(fits).astype(bool)] = np.nan
        for k, outcome in self._unstuck(fits).items():
            found[:, k] = figures_of([outcome])[:, 0]
        return found

    def when_asked(self, fits: Fits) -> Estimate:
        """Of a sole sample. Its d needs no regression, so the rest waits until it is read."""
        d, batch = float(fits.d[0]), self.batch

        def whole() -> Estimate:
            (found,) = self.findings
            if isinstance(found, str) and found in _TOO_REGULAR:
                codes, biases = (_TOO_REGULAR[found],), (1.0,) * OCTAVES
                self.findings = [Findings(codes, codes, term_bias=biases, detrended_bias=biases)]
            return sole(self.estimates(fits))

        is_plain = self.limits[0] < d < self.limits[1] and math.isfinite(fits.stderr[0])
        is_plain = is_plain and not starts_as_a_sinusoid(batch.windows[0])
        if batch.reasons[0] or not is_plain or (fits.refit and batch.stuck):
            return sole(self.estimates(fits))
        return deferred(whole, d=d, n=batch.n, method=fits.method)

    @np.errstate(all="ignore")
    def estimates(self, fits: Fits) -> list[Outcome]:
        warnings, notes = codes_from(*self._judged(fits := self._completed(fits)))
        scales, observed, fitted = fits.points()
        columns: dict[str, Iterable[Any]] = {
            "d": fits.d.tolist(),
            "stderr": fits.stderr.tolist(),
            "n": repeat(self.batch.n),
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
        found = estimates_from(columns | fits.details(), len(self.batch))
        outcomes = [why or own for why, own in zip(self._refusals(fits), found, strict=True)]
        for k, outcome in self._unstuck(fits).items():
            outcomes[k] = outcome
        return outcomes


def figures_of(outcomes: list[Outcome]) -> Floats:
    """Rows of d, of its standard error, and of 1 where it is reliable. NaN where there is none."""
    return np.transpose(
        [
            (np.nan,) * 3 if isinstance(own, str) else (own.d, own.stderr, own.reliable)
            for own in outcomes
        ]
    )


def by_regression(
    batch: Batch, is_brief: bool = False, scales: tuple[float, float] | None = None
) -> list[Outcome]:
    """The default method. If it `is_brief`, estimates need only figures and warnings."""

    def fitted(values: Floats) -> Outcome:
        return estimate_of(regression(values), values, scales, is_brief=is_brief)

    return [
        own or attempt(fitted, batch.samples.on_clock(k)) for k, own in enumerate(batch.reasons)
    ]
