"""The state-space model behind `memory="auto"`.

The log variance of level j is c + mu_j(d) + b_j. Here mu is that of ARFIMA(0,d,0) through the
wavelet's filters, and b is the bend that short memory adds: free at levels 1 to 5, and fading
above. The state is d, the five bends, d's velocity, and the sampling error of level 1 in the
current block, which all fine contrasts share.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import Int, float_fields, record_at, size_of
from streamlrd.simulation.aliasing import aliased_power_law
from streamlrd.tracking import tuning
from streamlrd.tracking.scalogram import FINE, LEVELS, STEP
from streamlrd.wavelet.levels import level_gains
from streamlrd.wavelet.reference import D_GRID, NODES

D, FIRST_BEND, VELOCITY, SHARED_ERROR = 0, 1, 6, 7
BENDS, SIZE = VELOCITY - FIRST_BEND, SHARED_ERROR + 1
REGIMES, KINDS = 3, len(tuning.FAMILIES) + len(tuning.SMOOTH_ERRORS)
_OCTAVES = 1.5  # Over which a smooth error is correlated, as in `spectral/models.py`.
_FADING = 0.35  # An AR(1)'s bend falls to a quarter at each level, and a cusp's to a half.
MODEL = float_fields(
    *tuning.TUNED,
    profile=(NODES, LEVELS + 1),  # mu_j - mu_1, by node of D_GRID
    worth=(NODES, LEVELS + 1),  # The degrees of freedom for each of Mallat's coefficients.
    loadings=(LEVELS + 1, SIZE),  # The part of contrast j that is linear in the state.
    bend_spread=(SIZE, SIZE),  # The covariance of the bends over all families.
    # For each family of processes, which is the last index: the normal law of the model's d, the
    # bends and the true d; and its prior weight, with no gaps and for each gap in a value.
    family_means=(2 + BENDS, KINDS),
    family_covariances=(2 + BENDS, 2 + BENDS, KINDS),
    family_weights=(2, KINDS),
)


def _spectra(family: str, frequencies: Floats) -> Iterator[tuple[float, Floats]]:
    """The members of a family: each one's d and spectrum."""
    _, core, (low, high), ar, ma, noise = tuning.FAMILIES[family]
    folded, z = 2 * np.sin(frequencies / 2), np.exp(1j * frequencies)
    for d in np.linspace(low, high, 5):
        spectrum = folded ** (-2 * d)
        if core == "cusp":
            spectrum = frequencies ** (-2 * d) * (1 + frequencies)
        if core == "fgn":
            power = 2 + 2 * (d if d < 0.5 else d - 1)
            spectrum = spectrum * folded**power * aliased_power_law(frequencies, power)
        other = folded**-2 if core == "steps" else 1.0
        for pole, zero, added in product(ar, ma, noise):
            yield d, spectrum * np.abs((1 + zero * z) / (1 - pole * z)) ** 2 + added * other


def bend_shapes() -> Floats:
    """b_j for each bend, by level from 1."""
    shapes = np.eye(LEVELS, BENDS)
    shapes[BENDS:, -1] = _FADING ** np.arange(1, LEVELS - BENDS + 1)
    return shapes


def _projected(logs: Floats, d: float, profile: Floats) -> Floats:
    """The d and bends whose profile is nearest to a process's, and then the true d."""
    node = min(int(np.searchsorted(D_GRID, d, "right")), NODES - 1)
    slope = (profile[node] - profile[node - 1]) / (D_GRID[node] - D_GRID[node - 1])
    excess = logs - profile[node] - slope * (d - D_GRID[node])
    roots = 0.5 ** (np.arange(LEVELS) / 2)
    design = np.column_stack([slope, bend_shapes(), np.ones(LEVELS)])
    shift, *bends, _ = np.linalg.lstsq(design * roots[:, None], excess * roots)[0]
    return np.array([d + shift, *bends, d])


def _laws(frequencies: Floats, power: Floats, profile: Floats) -> Iterator[tuple[Any, Floats, Any]]:
    """For each family: its weights, its members as `_projected`, and any further covariance.

    A smooth error is a Matern curve across the levels, added to the log spectrum of plain ARFIMA.
    """
    members = {}
    for family, (weight, core, *_) in tuning.FAMILIES.items():
        spectra = _spectra(family, frequencies)
        members[family] = np.array([_projected(np.log(power @ f), d, profile) for d, f in spectra])
        yield (0, weight) if core == "gaps" else (weight, 0), members[family], 0.0
    apart = abs(np.subtract.outer(*[np.arange(LEVELS)] * 2)) / _OCTAVES
    plain = np.log(power @ (2 * np.sin(frequencies / 2)) ** -0.4)
    effects = np.array([_projected(plain + own, 0.2, profile) for own in np.eye(LEVELS)])
    effects -= _projected(plain, 0.2, profile)
    for size, weight in tuning.SMOOTH_ERRORS.items():
        curves = size**2 * (1 + apart) * np.exp(-apart)
        yield (weight, 0), members["none"], effects.T @ curves @ effects


@cache
def _tables() -> Floats:
    array = np.zeros(size_of(MODEL))
    model, (frequencies, power) = model_in(array), level_gains("db2", LEVELS)
    arfima = (2 * np.sin(frequencies / 2)) ** (-2 * D_GRID[:, None])
    variances = arfima @ power.T
    profile = model.profile[:, 1:] = np.log(variances / variances[:, :1])
    # Over n values, cov(log energy j, log energy k) = (2 / n) mean(f_j f_k), for the spectra f_j of
    # the levels, scaled to a mean of 1 (Percival and Walden 2000, section 8.4).
    shares = arfima[:, None] * power / variances[..., None]
    overlap = shares * np.pi / np.gradient(frequencies)
    model.worth[:, 1:] = 2.0 ** np.arange(1, LEVELS + 1) / np.vecdot(overlap, shares)
    # A level that moves with level 1 has a smaller mean ratio to it.
    model.profile[:, 2 : FINE + 1] -= 2 / STEP * np.vecdot(overlap[:, 1:FINE], shares[:, :1])
    bends = slice(FIRST_BEND, VELOCITY)
    model.loadings[1:, bends] = bend_shapes() - bend_shapes()[0]
    model.loadings[2:5, SHARED_ERROR] = -1
    for k, (weight, points, spread) in enumerate(_laws(frequencies, power, profile)):
        blur = np.diag(np.square([*tuning.BLUR, 0.0]))
        blur[[0, -1, -1], [-1, 0, -1]] = blur[0, 0]  # The model's d and the true one share theirs.
        model.family_means[:, k], model.family_weights[:, k] = points.mean(axis=0), weight
        model.family_covariances[..., k] = np.cov(points.T) + spread + blur
        model.bend_spread[bends, bends] += (
            points[:, bends].T @ points[:, bends] / len(points) / KINDS
        )
    return array


def model_in(array: Floats) -> Any:
    return record_at(MODEL, array, Int(0))


def new_model(tuned: dict[str, float]) -> Floats:
    array = _tables().copy()
    for name, value in tuned.items():
        model_in(array)[name] = value
    return array


@cache
def tuned_model() -> Floats:
    return new_model(tuning.TUNED)
