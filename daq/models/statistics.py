"""How far calculated values lie from measured ones."""

import numpy as np
from numpy.typing import ArrayLike

from daq.common.arrays import Floats, ratio


def _mean(values: Floats) -> Floats:
    """Give the mean, which is NaN, without a warning, of no values."""
    return ratio(values.sum(), len(values))


def error_statistics(calculated: ArrayLike, measured: ArrayLike) -> dict[str, float]:
    """Compare calculated with measured values, over the pairs that have both sides.

    calculated: a model's values [any unit].
    measured: the values that they should match [the same unit].
    Returns: these figures, with NaN for one that the pairs do not define.
        `count` of the pairs [1], and the measured `mean` [the same unit].
        `mbe`, `mae` and `rmse`, of calculated − measured [the same unit], and each as `…_percent` of the mean [%].
        `mape`, which leaves out measured zeros [%].
        `r`, Pearson's; `r_squared`, its square; `r2`, the modelling efficiency; `d`, the index of agreement [1].
    Source: the usual definitions, which docs/models.md writes out. The index of agreement is Willmott's.

    >>> figures = error_statistics(calculated=[3, 4, 8], measured=[2, 4, 6])
    >>> figures["mbe"], figures["mbe_percent"], figures["r2"]
    (1.0, 25.0, 0.375)
    """
    c, m = np.broadcast_arrays(np.asarray(calculated, float), np.asarray(measured, float))
    paired = np.isfinite(c) & np.isfinite(m)
    c = c[paired]
    m = m[paired]
    count = len(m)

    mean = _mean(m)
    error = c - m
    squared_errors = error @ error
    mbe = _mean(error)
    mae = _mean(np.abs(error))
    rmse = np.sqrt(ratio(squared_errors, count))
    nonzero = m != 0

    m_deviation = m - mean
    c_deviation = c - _mean(c)
    m_squares = m_deviation @ m_deviation
    r = ratio(m_deviation @ c_deviation, np.sqrt(m_squares * (c_deviation @ c_deviation)))
    potential_errors = np.sum((np.abs(c - mean) + np.abs(m_deviation)) ** 2)

    figures = {
        "mean": mean,
        "mbe": mbe,
        "mae": mae,
        "rmse": rmse,
        "mbe_percent": 100 * ratio(mbe, mean),
        "mae_percent": 100 * ratio(mae, mean),
        "rmse_percent": 100 * ratio(rmse, mean),
        "mape": 100 * _mean(np.abs(error[nonzero] / m[nonzero])),
        "r": r,
        "r_squared": r**2,
        "r2": 1 - ratio(squared_errors, m_squares),
        "d": 1 - ratio(squared_errors, potential_errors),
    }
    return {"count": count} | {name: float(value) for name, value in figures.items()}
