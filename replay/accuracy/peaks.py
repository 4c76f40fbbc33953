"""The exponent of a simulated EEG from 2 to 40 Hz, beside fooof's. It needs the package fooof.

python -m replay.accuracy.peaks
"""

import warnings

import numpy as np
from scipy.signal import welch

from replay import harness
from replay.accuracy.scaling import with_spectrum
from replay.harness import percent, publish, rmse
from streamlrd import estimate

FS, RANGE, SECONDS = 250, (2, 40), 60
# Each kind's spectrum, from the power law, the peak's height and the distance from it in widths.
KINDS = {
    "No peak": lambda law, _height, _z: law,
    "Gaussian peaks": lambda law, height, z: law * 10 ** (height * np.exp(-(z**2) / 2)).sum(0),
    "Resonances": lambda law, height, z: law * (1 + (10**height - 1) / (1 + 2 * z**2)).prod(0),
}


def eeg(rng, kind, seconds=SECONDS):
    """With a random alpha and beta peak; and its exponent."""
    exponent = rng.uniform(0.5, 2.5)
    heights, centres, widths = rng.uniform(
        [(0.3, 0), (7, 16), (0.6, 1.5)], [(1.3, 0.6), (13, 30), (2, 4)]
    )[..., None]

    def spectrum(periods):
        return KINDS[kind](periods**exponent, heights, (FS / periods - centres) / widths)

    return with_spectrum(FS * seconds, spectrum, rng), exponent


def by_fooof(values):
    """On Welch's spectrum, with the settings of its own tutorial."""
    with warnings.catch_warnings(record=True):
        from fooof import FOOOF

        model = FOOOF((1, 8), max_n_peaks=6, min_peak_height=0.15, verbose=False)
        model.fit(*welch(values, FS, nperseg=2 * FS), RANGE)
    return model.aperiodic_params_[-1]


def trial(rng, kind):
    values, exponent = eeg(rng, kind)
    found = estimate(values, fs=FS, frequencies=RANGE)
    low, high = found.conf_int()
    errors = found.exponent - exponent, by_fooof(values) - exponent
    return *errors, low <= exponent / 2 <= high, len(found.peaks) > 0


def main():
    arguments = harness.parse_arguments(__doc__, 200)
    results = harness.run_cells(trial, [(kind,) for kind in KINDS], arguments, "Peaks")
    rows = [
        [kind, *(f"{rmse(own):.3f}" for own in found.T[:2]), *map(percent, found.T[2:])]
        for (kind,), found in results.items()
    ]
    header = ["Spectrum", "RMSE of the exponent", "fooof's", "Covers", "Lists a peak"]
    publish(arguments, "peaks", header, rows)


if __name__ == "__main__":
    main()
