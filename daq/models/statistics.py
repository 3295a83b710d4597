"""How far calculated values lie from measured ones."""

import numpy as np
from numpy.typing import ArrayLike

from daq.common.arrays import ratio


def error_statistics(calculated: ArrayLike, measured: ArrayLike) -> dict[str, float]:
    """Over the `count` pairs that have both sides. A figure that they do not define is NaN.

    `mbe`, `mae` and `rmse` are of calculated − measured, and come also as `…_percent` of the measured `mean`. `mape`
    is in percent, and leaves out measured zeros. `r` is Pearson's, `r_squared` its square, `r2` the modelling
    efficiency, and `d` Willmott's index of agreement.
    """
    c, m = np.broadcast_arrays(np.asarray(calculated, float), np.asarray(measured, float))
    paired = np.isfinite(c) & np.isfinite(m)
    c, m, count = c[paired], m[paired], int(paired.sum())
    mean, error = ratio(m.sum(), count), c - m
    squares = error @ error
    spread = m - mean
    own_spread = c - ratio(c.sum(), count)
    sizes = {
        "mbe": ratio(error.sum(), count),
        "mae": ratio(np.abs(error).sum(), count),
        "rmse": np.sqrt(ratio(squares, count)),
    }
    r = ratio(spread @ own_spread, np.sqrt((spread @ spread) * (own_spread @ own_spread)))
    figures = {
        "mean": mean,
        **sizes,
        **{f"{name}_percent": 100 * ratio(size, mean) for name, size in sizes.items()},
        "mape": 100 * ratio(np.abs(error[m != 0] / m[m != 0]).sum(), float(np.count_nonzero(m))),
        "r": r,
        "r_squared": r**2,
        "r2": 1 - ratio(squares, spread @ spread),
        "d": 1 - ratio(squares, np.sum((np.abs(c - mean) + np.abs(spread)) ** 2)),
    }
    return {"count": count} | {name: float(value) for name, value in figures.items()}
