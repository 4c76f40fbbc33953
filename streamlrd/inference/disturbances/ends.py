"""What a sample's ends cut short: start-up transients, and vast shocks that are still fading."""

import numpy as np

from streamlrd._types import Floats
from streamlrd.inference.disturbances import tuning
from streamlrd.inference.normal import robust_sigma


def transients(values: Floats) -> np.ndarray:
    """A mask of each end that starts far outside the series and soon settles into it."""
    sizes = np.abs(values - np.median(values))
    sigma, unsettled = robust_sigma(sizes), np.zeros(len(values), bool)
    for end, mask in ((sizes, unsettled), (sizes[::-1], unsettled[::-1])):
        length = tuning.SETTLING * (end <= sigma).argmax()
        if end[0] > tuning.LONG_TAIL * sigma and length < tuning.MOST_BAD * len(values):
            mask[:length] = True
    return unsettled


def is_cut_short(values: Floats) -> bool:
    """Whether a vast shock is still fading near either end, where it would look like a path."""
    sizes = np.abs(values - np.median(values))
    reach, inside = tuning.LONG_TAIL * robust_sigma(sizes), min(tuning.END, len(values) // 4)
    return any(
        end[: inside // 2].max() > max(reach, 2 * np.median(end[inside : 2 * inside]))
        for end in (sizes, sizes[::-1])
    )


def tapered(transform: np.ndarray, n: int) -> np.ndarray:
    """Through a split cosine bell, once the line that it weights is removed."""
    times = np.linspace(-1, 1, n)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(times)) / tuning.TAPERED_SHARE, 1)) ** 2
    series = np.fft.irfft(transform, n)
    series -= np.average(series, weights=taper)
    series -= times * ((taper * times) @ series / ((taper * times) @ times))
    return np.fft.rfft(taper * series)
