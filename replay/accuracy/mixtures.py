"""Streams with a known d under a random mixture of what real feeds carry, and the scores on them.

python -m replay.accuracy.mixtures
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from replay import harness
from replay.families import log_uniform, random_innovations
from replay.harness import percent, publish, rmse
from streamlrd import LocalWavelet, MemoryDrift, estimate, simulate


class Mixture(NamedTuple):
    values: np.ndarray
    bare: np.ndarray
    d: float
    has: tuple[str, ...]


def profile(phase, rng):
    """Of mean 0 and variance 1: a few harmonics, a working shift, or a ramp."""
    kind = rng.choice(3, p=[0.6, 0.25, 0.15])
    if kind == 0:
        orders = np.arange(1, rng.integers(2, 9))
        waves = np.cos(2 * np.pi * (orders * phase[:, None] + rng.random(len(orders))))
        shape = waves @ (rng.standard_normal(len(orders)) / orders)
    elif kind == 1:
        shape = np.tanh(
            log_uniform(rng, 3, 30) * (np.sin(2 * np.pi * phase) + rng.uniform(-0.5, 0.5))
        )
    else:
        shape = np.sin(np.pi * (phase % 1) ** 2.5)
    return (shape - shape.mean()) / shape.std()


def cycle(n, rng):
    """Its amplitude differs from turn to turn, in jumps or smoothly, and perhaps at weekends."""
    period = rng.choice([12, 24, 48, 96, 144, 288, 1440, log_uniform(rng, 10, 1500)])
    turns = np.arange(n) / period + rng.random()
    shape, count = profile(turns, rng), int(turns[-1]) + 2
    gains = 1 + rng.uniform(0, 0.15) * lfilter(
        [1], [1, -rng.uniform(0, 0.7)], rng.standard_normal(count)
    )
    gains *= 1 - rng.choice([0, 0.3]) * (np.arange(count) % 7 > 4)
    gain = uniform_filter1d(gains[turns.astype(int)], max(int(period * rng.uniform(0.1, 1)), 1))
    return log_uniform(rng, 0.3, 8) * gain * (shape - rng.choice([0, 1]) * shape.min())


def events(n, rng, fewest, most):
    return rng.random(n) < log_uniform(rng, fewest, most)


def with_gaps(x, rng):
    x = np.where(rng.random(len(x)) < rng.uniform(0, 0.2), np.nan, x)
    for start in rng.integers(1, len(x), rng.integers(6)):
        x[start : start + int(log_uniform(rng, 5, len(x) / 30))] = np.nan
    return x


def _trend(x, rng):
    curve = np.polynomial.legendre.legval(
        np.linspace(-1, 1, len(x)), rng.standard_normal(rng.integers(2, 5))
    )
    return x + log_uniform(rng, 1, 10) * curve


def _steps(x, rng):
    sizes = rng.choice([-1, 1], len(x)) * rng.uniform(2, 12, len(x))
    return x + np.cumsum(events(len(x), rng, 1 / 8000, 1 / 1000) * sizes)


def _incidents(x, rng):
    sizes = events(len(x), rng, 1 / 4000, 1 / 700) * rng.uniform(8, 50, len(x))
    return x + lfilter([1], [1, -rng.uniform(0.4, 0.95)], sizes)


# For each: its chance, and what it does to a series whose innovations have a deviation of 1.
INGREDIENTS = {
    "cycle": (0.6, lambda x, rng: x + cycle(len(x), rng)),
    "second cycle": (0.1, lambda x, rng: x + np.sin(np.arange(len(x)) / rng.uniform(0.7, 20))),
    "trend": (0.3, _trend),
    "steps": (0.3, _steps),
    "spikes": (
        0.3,
        lambda x, rng: x + events(len(x), rng, 5e-4, 0.02) * rng.lognormal(2.5, 0.8, len(x)),
    ),
    "incidents": (0.2, _incidents),
    "noise": (0.1, lambda x, rng: x + rng.uniform(0.2, 0.8) * rng.standard_normal(len(x))),
    "rounding": (0.2, lambda x, rng: np.round(x / (step := rng.uniform(0.1, 0.6))) * step),
    "gaps": (0.4, with_gaps),
}


def draw(rng, n=20_000, jump=0.0):
    """With `jump`, d rises by that much halfway."""
    d = rng.uniform(-0.1, 0.45 - jump)
    options = {"ar": rng.uniform(-0.4, 0.5)} if rng.random() < 0.3 else {}
    if rng.random() < 0.25:
        options["innovations"] = random_innovations(rng, rng.choice(["volatile", "garch"]))
    values = bare = simulate(
        n, d + jump * (np.arange(n) >= n // 2) if jump else d, seed=rng, **options
    )
    has = tuple(name for name, (chance, _) in INGREDIENTS.items() if rng.random() < chance)
    for name in has:
        values = INGREDIENTS[name][1](values, rng)
    return Mixture(values, bare, d, has)


def judged(found, d):
    """The error (0.5 for no answer); whether it covers, is reliable, and is silently wrong."""
    if found is None:
        return 0.5, False, False, False
    low, high = found.conf_int()
    return found.d - d, low <= d <= high, found.reliable, found.reliable and not low <= d <= high


def batch_trial(rng, n, _part):
    drawn = draw(rng, n)
    return [*judged(estimate(drawn.values), drawn.d), estimate(drawn.bare).d - drawn.d]


def readings(values, d):
    """At five points in the second half."""
    running, rows = LocalWavelet("auto"), []
    running.update_many(values[: len(values) // 2])
    for part in np.array_split(values[len(values) // 2 :], 5):
        running.update_many(part)
        rows.append(judged(running.result(), d))
    return np.array(rows, float)


def running_trial(rng, n, _part):
    drawn = draw(rng, n)
    return np.column_stack([readings(drawn.values, drawn.d), readings(drawn.bare, drawn.d)[:, 0]])


def alarm_trial(rng, n, _part):
    alarms = MemoryDrift().update_many(draw(rng, n, 0.3).values)
    is_caught = any(0 <= a.n + a.n_missing - n // 2 <= 2000 and a.direction == "up" for a in alarms)
    return len(MemoryDrift().update_many(draw(rng, n).values)) * 1e5 / n, is_caught


def main(arguments):
    rows = []
    for name, trial, n in (
        ("`estimate`", batch_trial, 4000),
        ("`estimate`", batch_trial, 20_000),
        ('`memory="auto"`', running_trial, 20_000),
    ):
        found = harness.pooled(harness.run_cells(trial, [(n, 0), (n, 1)], arguments, name))
        errors, covers, reliable, silent, bare = found.reshape(-1, 5).T
        figures = (f"{each:.3f}" for each in (rmse(errors), np.median(abs(errors)), rmse(bare)))
        rows.append([name, f"{n:,}", *figures, *map(percent, (covers, reliable, silent))])
    false, caught = harness.pooled(
        harness.run_cells(alarm_trial, [(20_000, 0), (20_000, 1)], arguments, "Alarms")
    ).T
    note = (
        f"On the same kind of stream, `MemoryDrift` raises {false.mean():.1f} false alarms in "
        "100,000 values. It reports "
        f"{caught.mean():.0%} of jumps of 0.3 within 2000 values, with the right direction."
    )
    header = [
        "",
        "Values",
        "RMSE",
        "Median error",
        "RMSE when bare",
        "Covers",
        "Reliable",
        "Silently wrong",
    ]
    publish(arguments, "mixtures", header, rows, note)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 60))
