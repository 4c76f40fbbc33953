"""A regression's terms together, and their generalised least squares fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.regression.errors import Errors
from streamlrd.regression.terms import Amplitude, Decays, Harmonics, Level, Pulses

_MOST_ITERATIONS = 60
_CLOSE_ENOUGH = 0.1  # The deviance that may be left ungained.


class Cycle(NamedTuple):
    """`turn` is the period that people would name: the day, where `harmonics` span the week."""

    harmonics: Harmonics
    turn: float
    amplitude: Amplitude | None = None

    def profile(self) -> Floats:
        return self.harmonics.times(self.harmonics.sizes)

    def values(self) -> Floats:
        return self.profile() + (
            self.amplitude.times(self.amplitude.sizes) if self.amplitude else 0
        )


class Design(NamedTuple):
    """`pulses` are at the missing values and the spikes, which `is_missing` tells apart."""

    is_missing: np.ndarray
    pulses: Pulses
    level: Level
    decays: Decays
    cycles: tuple[Cycle, ...] = ()

    @property
    def spikes(self) -> Ints:
        return self.pulses.places[~self.is_missing[self.pulses.places]]

    def blocks(self) -> list[Any]:
        of_cycles = [block for cycle in self.cycles for block in (cycle.harmonics, cycle.amplitude)]
        every = [self.pulses, self.level, self.decays, *of_cycles]
        return [block for block in every if block is not None and len(block.sizes)]

    def with_sizes(self, sizes: list[Floats]) -> "Design":
        new = {
            id(old): replace(old, sizes=own) for old, own in zip(self.blocks(), sizes, strict=True)
        }

        def renewed(block: Any) -> Any:
            return new.get(id(block), block)

        cycles = (Cycle(renewed(c.harmonics), c.turn, renewed(c.amplitude)) for c in self.cycles)
        pulses, level, decays = map(renewed, self[1:4])
        return Design(self.is_missing, pulses, level, decays, tuple(cycles))


def conjugate_gradients(
    blocks: list[Any], residual: Floats, errors: Errors
) -> tuple[list[Floats], float]:
    """Solve Z'QZ b = Z'Q r, for the residual r of the blocks' present coefficients.

    Returns the new coefficients, and the deviance gained. `residual` is brought up to date.
    """
    solvers = [block.preconditioner(errors) for block in blocks]
    ends = np.cumsum([len(block.sizes) for block in blocks])[:-1]

    def project(values: Floats) -> Floats:
        weighted = errors.precision(values)
        return np.concatenate([block.project(weighted) for block in blocks])

    sizes = np.concatenate([block.sizes for block in blocks])
    scores, direction, last, gained = project(residual), 0 * sizes, 1.0, 0.0
    for _ in range(_MOST_ITERATIONS):
        step = np.concatenate(
            [s(own) for s, own in zip(solvers, np.split(scores, ends), strict=True)]
        )
        if not (norm := step @ scores) > _CLOSE_ENOUGH:
            break
        direction, last = step + norm / last * direction, norm
        moved = sum(b.times(own) for b, own in zip(blocks, np.split(direction, ends), strict=True))
        change = project(np.asarray(moved))
        if not (curvature := direction @ change) > 0:
            break
        length = norm / curvature
        sizes, scores, gained = (
            sizes + length * direction,
            scores - length * change,
            gained + length * norm,
        )
        residual -= length * moved
    return np.split(sizes, ends), gained


def solve(values: Floats, design: Design, errors: Errors) -> tuple[Design, Floats, float]:
    """b = (Z'QZ)^-1 Z'Q x. Returns the design with b, the residual, and the deviance gained."""
    residual = values.copy()
    for block in design.blocks():
        residual -= block.times(block.sizes)
    sizes, gained = conjugate_gradients(design.blocks(), residual, errors)
    return design.with_sizes(sizes), residual - residual.mean(), gained


def information_on(column: int, design: Design, errors: Errors) -> float:
    """1 / var(b) for a power or a regressor: z'Qz, for the part of z that is its own."""
    level = design.level
    z, count = level.times(np.eye(len(level.sizes))[column]), len(level.degrees)
    others = replace(
        level,
        degrees=tuple(degree for k, degree in enumerate(level.degrees) if k != column),
        exog=level.exog[np.arange(len(level.exog)) != column - count],
        sizes=level.sizes[1:],
    )
    blocks = [
        replace(block, sizes=0 * block.sizes) for block in design._replace(level=others).blocks()
    ]
    # The solver's tolerance is in deviance, so z is scaled to a deviance far above it.
    scale = 100 / np.sqrt(z @ errors.precision(z))
    z *= scale
    conjugate_gradients(blocks, z, errors)
    return float(z @ errors.precision(z) / scale**2)
