"""What every method needs to know of its samples: whether they vary, stick, or come in bursts."""

import math
from functools import cached_property

import numpy as np

from streamlrd.core.arrays import ROUNDING, SMALLEST_VARIATION, Floats, Ints
from streamlrd.core.fits import Fits
from streamlrd.core.window import Samples, side_by_side
from streamlrd.core.wording import CONSTANT

BLOCK = 8  # Values. Second differences of neighbouring blocks this long hardly correlate.
# Values: in a straight stretch, and that must be left, which is twice the shortest series.
_SHORTEST_STRETCH, FEWEST_KEPT = 4, 128
_MARGIN = 7.0  # Beyond Bonferroni's deviance, so that one clean series in 300 has even odds.


def price(places: float) -> float:
    """The deviance at which a term has even odds, if it could have been in this many places."""
    return 2 * math.log(max(places, 1.0)) + _MARGIN


def runs_in(mask: np.ndarray) -> Ints:
    """A row for each run of true values: its start and its stop."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def is_straight(values: Floats) -> np.ndarray:
    """For each value but the first and last: whether it lies on the line through its neighbours."""
    steps = values[..., 1:] - values[..., :-1]
    return abs(steps[..., 1:] - steps[..., :-1]) <= ROUNDING * abs(values[..., 2:])


def why_unreadable(known: Floats) -> str | None:
    """Why no method can read these values, or None."""
    if is_straight(known).all():
        return CONSTANT
    is_tiny = np.ptp(known) < SMALLEST_VARIATION
    return f"the series varies by under {SMALLEST_VARIATION:g}: rescale it" if is_tiny else None


def in_straight_stretches(values: Floats) -> np.ndarray:
    """Where a sensor stuck or a gap was filled: runs too long to come from the other ties.

    The ends go too. Those of a dropout are as false as the rest of it.
    """
    straight, inside = is_straight(values), np.zeros(len(values), bool)
    runs = runs_in(straight)
    lengths = np.diff(runs)[:, 0]
    if len(runs):
        # The chance that a run goes on is judged from the typical run.
        going_on = max(straight.mean() * (len(runs) > 0.01 * len(values)), len(runs) / len(values))
        typical = np.median(lengths) * (len(runs) > 0.01 * len(values))
        longest = max(price(len(values)) / -np.log(min(going_on, 0.999)), 20 * typical)
        for start, stop in runs[lengths >= max(longest, _SHORTEST_STRETCH)]:
            inside[start : stop + 2] = True
    return inside


class Batch:
    """Samples of one length. `longest` is the longest period that an adaptive method may use.

    `reasons` has, for each, why no method can read it, or None.
    """

    def __init__(self, samples: Samples, longest: float = math.inf) -> None:
        self.samples, self.n, self.longest = samples, samples.n, longest
        self.windows = windows = samples.windows
        self.reasons: list[str | None] = [None] * len(samples)
        # Its ends clear nearly every sample.
        is_suspect = abs(windows[:, 0] - windows[:, -1]) < SMALLEST_VARIATION
        is_suspect |= is_straight(windows[:, :BLOCK]).all(axis=1)
        for k in is_suspect.nonzero()[0]:
            self.reasons[k] = why_unreadable(windows[k])

    def __len__(self) -> int:
        return len(self.samples)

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

    def widened(self, fits: Fits, power: float = 1.0) -> Fits:
        """With what changing volatility adds to the error. Short memory's bias is still to come."""
        factor = self.clustering**power
        return fits._replace(
            stderr=fits.stderr * np.sqrt(factor),
            test=fits.test and (fits.test[0] / factor, fits.test[1]),
            is_published_error=False,
        )

    @cached_property
    def stuck(self) -> dict[int, np.ndarray]:
        """For the samples that have straight stretches, which values lie in them."""
        sizes = ROUNDING * abs(self.windows[:, : self.energies.shape[1] * BLOCK : BLOCK])
        suspects = np.flatnonzero((self.energies <= 4 * BLOCK * sizes**2).any(axis=1)).tolist()
        masks = ((k, in_straight_stretches(self.windows[k])) for k in suspects)
        return {k: mask for k, mask in masks if mask.any() and not self.reasons[k]}

    def unstuck(self, k: int) -> "Batch | str":
        """That sample without its straight stretches, unless too little is left."""
        is_kept = ~self.stuck[k]
        if (left := int(is_kept.sum())) < FEWEST_KEPT:
            return f"{CONSTANT}, but for {left} value(s)"
        rest = side_by_side(self.windows[k][None, is_kept], self.samples.times_of(k)[is_kept])
        found = Batch(rest, self.longest)
        found.stuck = {}
        return found
