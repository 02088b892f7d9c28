"""`difference`: how far a count's change is outside the quartiles of its weekly slot, in counts.

It sees the start and the end of an incident, and not its middle. There is no score after a gap.
"""

import numpy as np


def change(count: np.ndarray, previous: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Return the change from the interval before, or NaN where that one is missing.

    >>> change(np.array([9.0, 9.0]), np.array([4.0, 4.0]), np.array([1.0, 2.0])).tolist()
    [5.0, nan]
    """
    return np.where(np.abs(gap - 1) < 0.5, count - previous, np.nan)
