"""The catalogue of spectra: every model of d that is weighed, with its prior.

A spectrum is a core that carries d, times parts for short memory, plus any independent additions.
The laws of the parameters are those that `replay/families.py` draws from, and
`python -m replay.tune_priors` derives the weights and the prior on d from that family.
"""

from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.spectral import shapes
from streamlrd.spectral.shapes import Part


class Normal(NamedTuple):
    """A parameter's prior law, and its bounds."""

    mean: float
    deviation: float
    low: float = -np.inf
    high: float = np.inf


Parts = tuple[tuple[Part, tuple[Normal, ...]], ...]


class Model(NamedTuple):
    name: str
    core: Part
    d: Normal
    parts: Parts = ()

    def has(self, part: Part) -> bool:
        return any(own is part for own, _ in self.parts)

    @property
    def is_tilted_by_d(self) -> bool:
        """Whether d does nothing but tilt the whole spectrum."""
        is_plain = self.core in (shapes.arfima, shapes.power_law)
        return is_plain and not any(own in shapes.ADDED for own, _ in self.parts)


ANY_D = Normal(0.3, 1.0, -1.5, 2.5)
STATIONARY, PATH = ANY_D._replace(low=-0.495, high=0.495), ANY_D._replace(low=0.505, high=1.495)
_POSITIVE = ANY_D._replace(low=0.1)  # With d <= 0, an addition would itself set the memory.
_PARTIAL, _ZERO = Normal(0.0, 0.6, -3, 3), Normal(0.0, 1e-3)


def _ar(order: int, first: Normal = Normal(0.2, 0.7, -3, 3)) -> Parts:  # noqa: B008
    return ((shapes.autoregression, (first, *[_PARTIAL] * (order - 1))),)


def _ma(order: int, first: Normal = _PARTIAL) -> Parts:
    return ((shapes.moving_average, (first, *[_PARTIAL] * (order - 1))),)


def _part(part: Part, *laws: Normal) -> Parts:
    return ((part, laws),)


def _roll_off(*powers: int) -> Parts:
    return _part(shapes.roll_off, *(Normal(-0.7, 1.5) if k in powers else _ZERO for k in (2, 4, 8)))


_SLOW_ROOT = Normal(2.0, 0.5, 1.2, 4.0)
_LOUDNESS = Normal(0.3, 1.3)
_NOISE, _CUSP = _part(shapes.noise, _LOUDNESS), _part(shapes.cusp, Normal(0.0, 0.6))
_PEAK = _part(shapes.peak, Normal(0.5, 0.7, -0.7), Normal(-1.2, 1.3), Normal(-1.8, 0.5, -3, -1))
_RESONANCE = _part(shapes.resonance, Normal(-1.5, 1.0, -4, 1), Normal(-2.0, 0.8, -3.5, -1))
_STEPS = _part(shapes.small_steps, Normal(0.0, 3.0))
_SWING = _part(shapes.slow_swing, Normal(4.0, 3.0, 2.0), Normal(2.0, 0.8, 0.7, 4.0))

MODELS = (
    Model("ARFIMA", shapes.arfima, ANY_D),
    Model("fGn", shapes.fgn, STATIONARY),
    Model("fBm", shapes.fbm, PATH),
    Model("AR(1)", shapes.arfima, ANY_D, _ar(1)),
    Model("slow AR(1)", shapes.arfima, Normal(0.1, 0.25, -0.35), _ar(1, _SLOW_ROOT)),
    Model("MA(1)", shapes.arfima, ANY_D, _ma(1)),
    Model("ARMA(1,1)", shapes.arfima, ANY_D, _ar(1) + _ma(1)),
    Model("slow ARMA(2,1)", shapes.arfima, Normal(0.1, 0.25, -0.35), _ar(2, _SLOW_ROOT) + _ma(1)),
    Model("AR(2)", shapes.arfima, ANY_D, _ar(2)),
    Model("ARMA(2,2)", shapes.arfima, ANY_D, _ar(2) + _ma(2)),
    Model("ARMA(3,3)", shapes.arfima, ANY_D, _ar(3) + _ma(3)),
    Model("AR(6)", shapes.arfima, ANY_D, _ar(6)),
    Model("cosines", shapes.arfima, ANY_D, _part(shapes.cosines, *[Normal(0.0, 0.4)] * 6)),
    Model("cusp", shapes.power_law, ANY_D, _CUSP),
    Model("peak", shapes.power_law, ANY_D, _PEAK),
    Model("resonance", shapes.arfima, ANY_D, _RESONANCE),
    Model(
        "resonance and ARMA",
        shapes.arfima,
        ANY_D,
        _RESONANCE + _ar(1) + _ma(1, Normal(0.8, 1.0, -3, 3)),
    ),
    Model("noise", shapes.arfima, _POSITIVE, _NOISE),
    Model("AR(1) and noise", shapes.arfima, _POSITIVE, _ar(1) + _NOISE),
    Model(
        "added AR(1)", shapes.arfima, _POSITIVE, _part(shapes.noise, _LOUDNESS, Normal(0.7, 0.4))
    ),
    Model(
        "faint path",
        shapes.arfima,
        Normal(0.9, 0.2, 0.4, 1.3),
        _part(shapes.loud_noise, Normal(4, 2, 1.8)),
    ),
    # The last three put the slow part of the series down to something other than memory.
    Model("slow swing", shapes.arfima, ANY_D, _ar(1) + _SWING),
    Model("small steps", shapes.arfima, ANY_D._replace(high=0.6), _STEPS),
    Model("AR(1) and small steps", shapes.arfima, ANY_D._replace(high=0.6), _ar(1) + _STEPS),
)

# For the frequencies below a cut-off, where only the low end of the spectrum follows a model.
LOCAL_MODELS = (
    Model("power law", shapes.power_law, ANY_D),
    Model("gentle roll-off", shapes.power_law, ANY_D, _roll_off(2)),
    Model("sharp roll-off", shapes.power_law, ANY_D, _roll_off(8)),
    Model("any roll-off", shapes.power_law, ANY_D, _roll_off(2, 4, 8)),
    Model("local AR(1)", shapes.power_law, ANY_D, _ar(1, _SLOW_ROOT) + _roll_off(2)),
)

# For a range of scales that the user chose. The answer is the slope over them.
RANGE_MODELS = (Model("power law", shapes.power_law, ANY_D), MODELS[0])

# Prior weights. A model that is not named has 1.
WEIGHTS = {
    "fGn": 0.88, "fBm": 0.14, "AR(1)": 0.31, "slow AR(1)": 0.018, "MA(1)": 0.049, "ARMA(1,1)": 0.54,
    "slow ARMA(2,1)": 0.018, "AR(2)": 0.093, "ARMA(2,2)": 0.18, "ARMA(3,3)": 0.17, "AR(6)": 0.19,
    "cosines": 0.23, "cusp": 0.22, "peak": 0.11, "resonance": 0.13, "resonance and ARMA": 0.067,
    "noise": 0.079, "AR(1) and noise": 0.12, "added AR(1)": 0.1,
    # The family has none of these. They weigh as its rarest do, and small steps as ARFIMA does.
    "faint path": 0.01, "slow swing": 0.02, "AR(1) and small steps": 0.31, "local AR(1)": 0.31,
}  # fmt: skip

# The log density of d in the family, at these values and straight between them.
D_KNOTS, _D_PRIOR = (-1.0, -0.4, 0.0, 0.4, 0.7, 1.1, 2.0), (-3.9, -1.9, 0.1, -0.1, -1.4, -1.3, -3.9)


def log_prior_of_d(d: Floats) -> Floats:
    return np.interp(d, D_KNOTS, _D_PRIOR)
