"""How often the shipped rule opens a ticket on `rate()` of a steady counter with a daily cycle.

python -m replay.accuracy.paging
"""

import numpy as np

from replay import harness
from streamlrd import MemoryDrift
from streamlrd.core.clock import calendar_periods

SCRAPE, DAYS = 15, 60  # seconds
A_DAY = 86_400 // SCRAPE


def rates(rng, scrapes, usual, weekend=0.0):
    """`rate()` over so many scrapes, of Poisson counts with a day. Weekends lose this share."""
    days = np.arange(DAYS * A_DAY) / A_DAY + rng.random()
    level = 1 + (0.6 * np.sin(2 * np.pi * days) + 0.2 * np.sin(4 * np.pi * days + 1))
    level *= 1 - weekend * np.clip(3 * np.cos(2 * np.pi * days / 7) - 1.4, 0, 1)
    counter = rng.poisson(usual * SCRAPE * level).cumsum()
    return (counter[scrapes:] - counter[:-scrapes]) / (scrapes * SCRAPE)


def trial(rng, scrapes, step, usual, weekend=0.0):
    """The tickets and the alarms. The rule takes a reliable alarm."""
    values = rates(rng, scrapes, usual, weekend)[::step]
    detector = MemoryDrift()
    detector.tracker.hints += calendar_periods(SCRAPE * step)  # As `watch` learns from the times.
    alarms = detector.update_many(values)
    return sum(own.reliable for own in alarms), len(alarms)


def main(arguments):
    shapes = (4, 1), (20, 1), (4, 4), (20, 20)
    cells = [(*shape, usual, less) for shape in shapes for usual in (1, 50) for less in (0.0, 0.3)]
    results, rows = harness.run_cells(trial, cells, arguments, "Streams"), []
    for scrapes, step in shapes:
        rows.append([f"`rate(x[{scrapes * SCRAPE // 60}m])`", f"{step * SCRAPE} s"])
        for less in (0.0, 0.3):
            tickets = np.concatenate([results[scrapes, step, usual, less] for usual in (1, 50)])[
                :, 0
            ]
            rows[-1].append(", ".join(f"{count:.0f}" for count in tickets))
    header = ["Query", "Step", "With a daily cycle", "With quiet weekends too"]
    harness.publish(arguments, "paging", header, rows)


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 1))
