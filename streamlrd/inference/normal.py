"""Facts about a standard normal Z, which turn robust sizes into standard deviations."""

import numpy as np

from streamlrd._types import Floats

Z95 = 1.959963984540054  # Half the width of a 95% interval.
MEAN_SIZE, MEDIAN_SIZE, UPPER_QUARTILE_SIZE = 0.7979, 0.6745, 1.1503  # of |Z|


def robust_sigma(sizes: Floats) -> float:
    """From absolute deviations, 68.3% of which lie within one standard deviation."""
    return float(np.quantile(sizes, 0.683))
