"""The second log-cumulant c2, from the spectrum of a series' log-magnitude.

A multifractal's log-magnitude has the covariance -c2 log(L / (l + lag)), up to the lag L (Arneodo,
Muzy and Sornette 1998). So between those two scales its spectrum is

    w (1 + r pi / |f| + a * AR(1)),    with c2 = -w r.

Heavy tails add only to the white noise w, and short-lived volatility, as in GARCH, is the AR(1).
A step in the variance has a random walk's spectrum, which may stand in the AR(1)'s place.
Whittle's likelihood is taken on a grid of r, a, l, L and the root, with w integrated out.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, sici, softmax

from streamlrd.core.arrays import Floats
from streamlrd.spectral.bands import Bands

# `python -m replay.accuracy.beyond` measures what these give.
_RATIOS = np.append(0.0, np.geomspace(3e-4, 30, 75))
_HEIGHTS = np.geomspace(0.3, 300, 9)  # Of the AR(1), at frequency zero.
SHORT_LIVED = 2.0, 5.0, 12.0, 32.0  # Its time constants in samples, up to a root of 0.97.
_LONGEST = np.inf, 0.15  # L, as a share of the series' length.
SHORTEST = {0.3: 0.35, 1.0: 0.5, 5.0: 0.15}  # l, in samples, and its prior chance.
CHANCE_OF_ONE, CHANCE_OF_SHORT_LIVED = 0.3, 0.3  # Prior chances: of r = 0, and of a > 0.
_TYPICAL = 0.1  # The prior mean of -c2, given that it is not 0.
# The model's errors: in a band's log power, and as a share of c2.
_MISFIT, _MODEL_ERROR = 0.07, 0.08


class Law(NamedTuple):
    """Rows of the weight, mean and deviation of c2; and the p-value of c2 = 0."""

    mixture: Floats
    p_value: float


def _cascade(f: Floats, shortest: float, longest: float, fading: float) -> Floats:
    """The spectrum of that logarithm, in means of blocks that overlap by `fading`."""
    aliases = abs(f + 2 * np.pi * np.arange(-4, 5)[:, None])
    gains = np.sinc(aliases / (2 * np.pi)) * np.sinc(fading * aliases / (2 * np.pi))
    sine, cosine = sici(z := aliases * shortest)
    inner = (cosine * np.sin(z) + (np.pi / 2 - sine) * np.cos(z)) * 2 / np.pi
    return np.sum(gains**2 * inner * 2 * sici(aliases * longest)[0] / aliases, axis=0)


def _without_cascade(f: Floats, block: float, fading: float, heights: Floats, lives: Any) -> Floats:
    """White noise alone, and then with each AR(1) and each walk."""
    roots, heights = np.exp(-block / np.array(lives))[:, None], heights[:, None, None]
    short = heights * (1 - roots) ** 2 / (1 + roots**2 - 2 * roots * np.cos(f))
    white = 1 + fading / (3 - fading) * np.cos(f)  # Blocks that overlap share their noise.
    return white + np.vstack([0 * f, *short, 10 * heights[:, 0] * (f[0] / f) ** 2])


def _whittle(spectra: Floats, bands: Bands) -> tuple[Floats, Floats]:
    """Each spectrum's log likelihood, at its best level w; and that level."""
    levels = (1 / spectra) @ (bands.counts * bands.power) / bands.counts.sum()
    return -bands.counts.sum() * np.log(levels) - np.log(spectra) @ bands.counts, levels


def law_of_c2(bands: Bands, count: int, block: float, fading: float = 0.0) -> Law:
    """`bands` are of `count` log-magnitudes, each of `block` samples."""
    f, counts = bands.frequencies, bands.counts / (1 + bands.counts * _MISFIT**2)
    bands, ends = bands._replace(counts=counts), product(SHORTEST, _LONGEST)
    cascades = np.array([_cascade(f, low / block, share * count, fading) for low, share in ends])
    others = _without_cascade(f, block, fading, _HEIGHTS, SHORT_LIVED)
    # By r, by the cascade's two scales, and by what else there is.
    logs, levels = _whittle(_RATIOS[:, None, None, None] * cascades[:, None] + others, bands)
    sizes = _RATIOS[:, None, None] * levels
    cells = sizes[1:] / _TYPICAL * np.exp(-sizes[1:] / _TYPICAL) * np.log(_RATIOS[2] / _RATIOS[1])
    priors = np.concatenate([np.full_like(cells[:1], CHANCE_OF_ONE / (1 - CHANCE_OF_ONE)), cells])
    priors[..., 1:] *= CHANCE_OF_SHORT_LIVED / (1 - CHANCE_OF_SHORT_LIVED) / (len(others) - 1)
    priors *= np.repeat([*SHORTEST.values()], len(_LONGEST))[:, None]
    weights = softmax(logs + np.log(priors + 1e-300))
    c2 = -np.sum(weights * sizes, axis=(1, 2)) / (totals := weights.sum(axis=(1, 2)) + 1e-300)
    deviations = abs(c2) * np.sqrt(_MODEL_ERROR**2 + 1 / counts.sum()) + 1e-9
    # The likelihood ratio is 0 or chi-square with even chances, since c2 cannot be positive.
    finer = np.geomspace(0.1, 1000, 60), np.geomspace(1, SHORT_LIVED[-1], 12)
    null = _whittle(_without_cascade(f, block, fading, *finer), bands)[0]
    statistic = 2 * (logs[1:].max() - null.max())
    p_value = float(chdtrc(1, statistic) / 2) if statistic > 0 else 1.0
    return Law(np.column_stack([totals, c2, deviations])[totals > 1e-9], p_value)
