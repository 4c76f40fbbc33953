"""How often `scaling` finds the right ranges, and how often `compare` rejects equal sides.

python -m replay.accuracy.scaling
"""

import numpy as np

from replay import harness
from replay.families import volatile
from replay.harness import percent, publish
from streamlrd import compare, scaling, simulate

N = 8000
_NEAR = 3.0  # A factor in scale, within which a point is near a bend.
# Each spectrum, against the period; and the period of its bend.
SPECTRA = {
    "1/f^1.5": (lambda s: s**1.5, None),
    "d = 0.6 below 40 samples, then 0.1": (lambda s: (s / 40) ** np.where(s < 40, 1.2, 0.2), 40),
    "d = 0.1 below 16 samples, then 0.5": (lambda s: (s / 16) ** np.where(s < 16, 0.2, 1.0), 16),
    "a knee at 60 samples": (lambda s: 1 / (1 + (60 / s) ** 2), 60),
    "d = 0.6 under white noise": (lambda s: 1 + (s / 30) ** 1.2, 30),
}
POWER_LAWS = {"ARFIMA": "arfima", "fGn": "fgn"}
KINDS = {
    "X2": {},
    "X4": {"process": "X4"},
    "SV": {"innovations": volatile()},
    "a cycle": {"period": 24, "amplitude": 2},
}
METHODS = {
    "`auto`": {},
    "`auto`, scales 4 to 64": {"scales": (4, 64)},
    "`dfa`, scales 4 to 16": {"method": "dfa", "scales": (4, 16)},
    "`local_whittle`": {"method": "local_whittle"},
}


def with_spectrum(n, spectrum, rng):
    periods = 4 * n / np.maximum(np.arange(2 * n + 1), 1)
    noise = rng.standard_normal((len(periods), 2)).view(complex)[:, 0]
    return np.fft.irfft(np.sqrt(spectrum(periods)) * noise)[:n]


def ranges_trial(rng, name):
    """Whether the count of ranges is right, and the share of the band that covers."""
    if name in POWER_LAWS:
        d, bend = rng.uniform(-0.3, 0.45), None
        found = scaling(simulate(N, d, process=POWER_LAWS[name], seed=rng))
    else:
        spectrum, bend = SPECTRA[name]
        found = scaling(with_spectrum(N, spectrum, rng))
        d = np.log(spectrum(found.scale * 1.01) / spectrum(found.scale)) / np.log(1.01) / 2
    is_far = abs(np.log(found.scale / (bend or 1e-9))) > np.log(_NEAR)
    covers = ((found.low <= d) & (d <= found.high))[is_far].mean()
    return len(found.ranges) == 1 + bool(bend), covers, np.median(found.high - found.low)


def ranges(arguments):
    cells = [(name,) for name in (*POWER_LAWS, *SPECTRA)]
    rows = [
        [name, *map(percent, own.T[:2]), f"{np.median(own[:, 2]):.2f}"]
        for (name,), own in harness.run_cells(ranges_trial, cells, arguments, "Ranges").items()
    ]
    header = ["Spectrum", "Right number of ranges", "The band covers", "Its width"]
    publish(arguments, "scaling", header, rows)


def size_trial(rng, method, kind, members):
    d, spread = rng.uniform(0.1, 0.35), 0.06 * (members > 1)

    def side(count):
        own = np.clip(rng.normal(d, spread, count), -0.2, 0.49)
        return [simulate(2000, each, seed=rng, **KINDS[kind]) for each in own]

    return [compare(side(members), side(members + members // 2), **METHODS[method]).p_value < 0.05]


def size(arguments):
    cells = [(method, kind, members) for method in METHODS for kind in KINDS for members in (1, 4)]
    results = harness.run_cells(size_trial, cells, arguments, "Equal sides")
    rows = [
        [method, *(percent(np.concatenate([results[method, k, m] for k in KINDS])) for m in (1, 4))]
        for method in METHODS
    ]
    for (method, kind, members), own in results.items():
        print(method, kind, members, own.mean())
    publish(arguments, "compare", ["Method", "Two series", "Groups of 4 and 6"], rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [ranges, size], 100)
