"""`percentile`: how far a count is outside the quartiles of its weekly slot, in counts.

It is blind to whatever recurs in the same slot each week, and it doesn't follow drift.
"""

import numpy as np


def outside_band(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the distance to the band, which is 0 inside it.

    >>> outside_band(np.array([5.0, 12.0, 30.0]), np.array(10.0), np.array(20.0)).tolist()
    [5.0, 0.0, 10.0]
    """
    return np.maximum(np.maximum(low - value, value - high), 0.0)
