"""A batch of samples, what is wrong with each, and the making of their estimates."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamlrd._types import Floats
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.diagnostics.bands import Bands, banded
from streamlrd.inference.diagnostics.breaks import Crossover, crossovers
from streamlrd.inference.diagnostics.cycles import is_pure_cycle
from streamlrd.inference.diagnostics.echoes import periods_with_echoes
from streamlrd.inference.diagnostics.peaks import Spectrum, spectrum_without_lines
from streamlrd.inference.diagnostics.rivals import Rivals, weigh_rivals
from streamlrd.inference.diagnostics.roughness import (
    SMALLEST_VARIATION,
    Roughness,
    examine_roughness,
)
from streamlrd.inference.diagnostics.shifts import Levels, examine_levels
from streamlrd.inference.diagnostics.surveys import Survey, stacked
from streamlrd.inference.diagnostics.warnings import WARNINGS, codes_from, own_faults
from streamlrd.inference.disturbances.stretches import straight_runs
from streamlrd.inference.disturbances.tuning import PATH_FROM
from streamlrd.inference.result import NoEstimateError, Outcome, estimates_from

PURE_CYCLE = "the series is a pure cycle, with nothing random in it"
IMPOSSIBLE = "the series follows no power law: it may be a pure cycle, a smooth curve or a counter"
CONSTANT = "the series is constant, or a straight line"
FLAT_SCALE = "the series is constant at some scales"
Points = Sequence[Any]  # scales, observed and fitted
NO_POINTS: Sequence[Iterable[tuple[float, ...]]] = (repeat(()),) * 3


class Fits(NamedTuple):
    """A method's numbers, with an entry for each sample. A d of NaN means `failure`."""

    method: str
    d: Floats
    stderr: Floats
    points: Sequence[Iterable[tuple[float, ...]]]  # All the scales, all observed, all fitted.
    failure: str = FLAT_SCALE
    test: tuple[Floats, np.ndarray] | None = None  # A chi-square statistic and its dof.
    served: tuple[float, float] = (-0.46, 1.48)
    broken: np.ndarray | None = None  # By default: do the coarsest scales contradict it?
    contested: np.ndarray | bool = False  # A spectrum with a far lower d may fit as well.
    unseen: tuple[str, ...] = ()  # Faults that cannot touch this method.
    faults: dict[str, np.ndarray] | None = None  # The method's own findings, which overrule.
    allowed: dict[str, Any] | None = None  # Faults that it allows for, in all samples or in some.
    periods: Floats | None = None  # Of cycles and echoes, or 0, if it knows of more than lines.
    details: dict[str, list[Any]] | None = None  # Further fields of the estimates.


def gathered(each: Iterable[Points]) -> list[list[tuple[float, ...]]]:
    """Points by sample, as `Fits` holds them."""
    return [[tuple(np.asarray(row).tolist()) for row in part] for part in zip(*each, strict=True)]


def require_length(n: int, shortest: int) -> None:
    if n < shortest:
        raise NoEstimateError(f"the series is too short: {n} usable values, of {shortest} needed")


class Diagnosis:
    """`reasons` has, for each sample, why no method can read it, or None.

    If it `is_brief`, estimates need only their figures and warnings. With `surveys`, one for each
    sample, the spectrum is not examined again, so the default method cannot use it.
    """

    n: int
    skipped: np.ndarray
    roughness: Roughness
    spectrum: Spectrum
    periods: Floats
    bands: Bands
    levels: Levels

    @np.errstate(all="ignore")
    def __init__(
        self, samples: Samples, is_brief: bool = False, surveys: Sequence[Survey] = ()
    ) -> None:
        self.is_brief = is_brief
        self.samples, self.windows, self.n = samples, samples.windows, samples.n
        self._breaks: dict[int, Crossover | None] = {}
        self.skipped = np.array(samples.skipped)
        self.roughness = examine_roughness(samples)
        constant = self.roughness.ties == self.n - 2
        tiny = self.roughness.energy < SMALLEST_VARIATION**2
        rescale = f"the series varies by under {SMALLEST_VARIATION:g}: rescale it"
        self.reasons = [
            CONSTANT if c else rescale if t else None
            for c, t in zip(constant.tolist(), tiny.tolist(), strict=True)
        ]
        self._is_surveyed = bool(surveys)
        if surveys:
            self.periods, self.bands = stacked(surveys)
        else:
            self.spectrum = spectrum_without_lines(samples, self.roughness)
            self.periods = self.spectrum.periods
            self.bands = banded(self.spectrum.transforms, self.spectrum.masked, self.n)
        for k in self.periods.nonzero()[0].tolist():
            if not self.reasons[k] and is_pure_cycle(self.windows[k], self.periods[k]):
                self.reasons[k] = PURE_CYCLE
        self.levels = examine_levels(self.windows, self.roughness)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def faults(self) -> dict[str, np.ndarray]:
        return {code: check.raised(self) for code, check in WARNINGS.items() if check.raised}

    @property
    def is_mostly_tied(self) -> np.ndarray:
        return self.roughness.ties > tuning.MOST_TIES * self.n

    @cached_property
    def is_patched(self) -> np.ndarray:
        """Whether a few straight stretches are long enough to add power at low frequencies."""
        found, least = np.zeros(len(self), bool), tuning.MOST_PATCHING * self.n
        for k in ((self.roughness.ties**2 > least) & ~self.is_mostly_tied).nonzero()[0]:
            lengths = np.diff(straight_runs(self.windows[k]))
            found[k] = np.sum(lengths**2) > least
        return found

    def has_harmless_ties(self, d: Floats) -> np.ndarray:
        """In a path, a straight stretch is a fair guess at what is missing."""
        return self.is_patched & (d > PATH_FROM)

    def contradicts(self, d: Floats, stderr: Floats, limit: Any = tuning.BREAK_Z) -> np.ndarray:
        """Whether the coarsest scales contradict an estimate, whose data they partly share."""
        error = np.hypot(stderr / 2, self.levels.coarse_stderr)
        return np.abs(d - self.levels.coarse_d) > limit * error

    @cached_property
    @np.errstate(all="ignore")
    def _rivals(self) -> Rivals:
        return weigh_rivals(self.bands)

    @cached_property
    @np.errstate(all="ignore")
    def _periods_with_echoes(self) -> Floats:
        """An echo ripples the bands, so it is sought only where no smooth spectrum fits them."""
        (rippled,) = self._rivals.all_misfit.nonzero()
        if self._is_surveyed or not len(rippled):
            return self.periods
        return periods_with_echoes(self.spectrum, self.n, self.roughness, rippled)

    def widened(self, fits: Fits, clustering_power: float = 1.0) -> Fits:
        """With what volatility and slowly fading biases add to the error.

        An echo or slow mean reversion can add too much for that, and makes it unreliable.
        """
        factor = self.roughness.clustering**clustering_power
        stderr = np.sqrt(fits.stderr**2 * factor + self._rivals.squared_distance(fits.d))
        return fits._replace(
            stderr=stderr,
            test=fits.test and (fits.test[0] / factor, fits.test[1]),
            contested=self._rivals.may_revert(fits.d, stderr),
            periods=self._periods_with_echoes,
        )

    def over_a_range(self, fits: Fits) -> Fits:
        """Volatility widens the error. What other scales do is only worth a note."""
        factor = self.roughness.clustering
        test = fits.test and (fits.test[0] / factor, fits.test[1])
        broken = chdtrc(test[1], test[0]) < 0.001 if test else np.zeros(len(self), bool)
        allowed = {"short_sample": True} | (fits.allowed or {})
        return fits._replace(
            stderr=fits.stderr * np.sqrt(factor), test=test, broken=broken, allowed=allowed
        )

    def _harmless(self, fits: Fits, broken: np.ndarray) -> dict[str, Any]:
        """Spikes pull d towards 0 and jumps towards 1, by their share of the energy."""
        share = self.roughness.outlying / self.roughness.energy
        pull = np.minimum(np.abs(fits.d), np.abs(1 - fits.d)) * share / (1 - share)
        ties = self.has_harmless_ties(fits.d)
        return {"outliers": pull < fits.stderr, "scaling_break": ~broken, "ties": ties}

    @np.errstate(all="ignore")
    def _crossovers(self, broken: list[bool]) -> list[Crossover | None]:
        if rows := [k for k, raised in enumerate(broken) if raised and k not in self._breaks]:
            self._breaks.update(zip(rows, crossovers(self.bands, np.array(rows)), strict=True))
        return [self._breaks[k] if raised else None for k, raised in enumerate(broken)]

    @np.errstate(all="ignore")
    def _judged(self, fits: Fits) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """For each code: the samples that raise it, and those in which it does no harm."""
        if (broken := fits.broken) is None:
            limit = np.where(self.bands.bends, tuning.CONFIRMING_Z, tuning.BREAK_Z)
            broken = self.contradicts(fits.d, fits.stderr, limit)
        broken = broken | fits.contested
        faults = {code: raised for code, raised in self.faults.items() if code not in fits.unseen}
        if fits.periods is not None:
            faults["seasonal"] = fits.periods > 0
        faults |= own_faults(fits.d, fits.stderr, fits.served) | (fits.faults or {})
        faults["scaling_break"] = faults["scaling_break"] | broken
        return faults, self._harmless(fits, broken) | (fits.allowed or {})

    def estimates(self, fits: Fits) -> list[Outcome]:
        faults, allowed = self._judged(fits)
        periods = self.periods if fits.periods is None else fits.periods
        warnings, notes = codes_from(faults, allowed)
        scales, observed, fitted = fits.points
        columns: dict[str, Iterable[Any]] = {
            "d": fits.d.tolist(),
            "stderr": fits.stderr.tolist(),
            "n": repeat(self.n),
            "method": repeat(fits.method),
            "warnings": warnings,
            "_allowed": notes,
            "period": [period or None for period in periods.tolist()],
            "scales": scales,
            "observed": observed,
            "fitted": fitted,
        }
        if not self.is_brief and faults["scaling_break"].any():
            columns["crossover"] = self._crossovers(faults["scaling_break"].tolist())
        if fits.test:
            statistic, dof = fits.test
            columns["statistic"], columns["dof"] = statistic.tolist(), dof.tolist()
            columns["p_value"] = chdtrc(dof, statistic).tolist()
        found = estimates_from(columns | (fits.details or {}), len(self))
        low, high = tuning.IMPOSSIBLE_D
        return [
            reason
            or (fits.failure if not math.isfinite(estimate.d + estimate.stderr) else None)
            or (estimate if low < estimate.d < high else IMPOSSIBLE)
            for reason, estimate in zip(self.reasons, found, strict=True)
        ]
