"""Names for the array types that pass between the layers, and a few operations on them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Values = Floats | float


def ratio(numerator: Values, denominator: Values) -> Floats:
    """Divide. The result is NaN, without a warning, where the denominator is not positive."""
    return np.divide(numerator, np.where(np.greater(denominator, 0), denominator, np.nan))


# numpy's own `unique`, `union1d` and `median` load `numpy.ma`, which would add over a MiB to the daemon.


def distinct(*arrays: Ints) -> Ints:
    """Give each number that is in any of the arrays once, in rising order.

    >>> distinct(np.array([3, 1, 3]), np.array([2, 1])).tolist()
    [1, 2, 3]
    """
    rising = np.sort(np.concatenate([np.zeros(0, np.int64), *arrays]))
    is_first = np.ones(len(rising), bool)
    is_first[1:] = rising[1:] != rising[:-1]
    return rising[is_first]


def median(values: ArrayLike) -> float:
    """Give the middle value. It is NaN if there are none, or if one is NaN.

    >>> median([9, 1, 2]), median([9, 1, 2, 3]), median([1, 2, np.nan]), median([])
    (2.0, 2.5, nan, nan)
    """
    rising = np.sort(values)
    if not len(rising) or np.isnan(rising[-1]):
        return np.nan
    return float(rising[(len(rising) - 1) // 2] + rising[len(rising) // 2]) / 2
