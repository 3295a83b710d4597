"""How far calculated values lie from measured ones."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from daq.common.arrays import Floats, ratio


def _paired(calculated: ArrayLike, measured: ArrayLike) -> tuple[Floats, Floats]:
    c, m = np.broadcast_arrays(np.asarray(calculated, float), np.asarray(measured, float))
    has_both = np.isfinite(c) & np.isfinite(m)
    return c[has_both], m[has_both]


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
    return pooled_error_statistics(lambda: [(calculated, measured)])


def pooled_error_statistics(pieces: Callable[[], Iterable[tuple[ArrayLike, ArrayLike]]]) -> dict[str, float]:
    """Compute the `error_statistics` of more values than fit into memory.

    pieces: gives calculated and measured values, some at a time; it is called twice [any unit].
    Returns: the figures of all the pieces together [as in `error_statistics`].
    Source: as for `error_statistics`.

    >>> pooled_error_statistics(lambda: [([3, 4], [2, 4]), ([8], [6])])["r2"]
    0.375
    """
    count = 0
    totals = np.zeros(2)
    for piece in pieces():
        c, m = _paired(*piece)
        count += len(m)
        totals += c.sum(), m.sum()
    c_mean, mean = ratio(totals, count)

    errors, relative, spreads = np.zeros(3), np.zeros(2), np.zeros(4)
    for piece in pieces():
        c, m = _paired(*piece)
        error = c - m
        nonzero = m != 0
        c_deviation, m_deviation = c - c_mean, m - mean
        potential = np.abs(c - mean) + np.abs(m_deviation)
        errors += error.sum(), np.abs(error).sum(), error @ error
        relative += np.abs(error[nonzero] / m[nonzero]).sum(), nonzero.sum()
        spreads += (
            c_deviation @ c_deviation,
            m_deviation @ m_deviation,
            c_deviation @ m_deviation,
            potential @ potential,
        )
    mbe, mae, mean_square = ratio(errors, count)
    rmse = np.sqrt(mean_square)
    squared_errors = errors[-1]
    c_squares, m_squares, products, potential_errors = spreads
    r = ratio(products, np.sqrt(m_squares * c_squares))

    figures = {
        "mean": mean,
        "mbe": mbe,
        "mae": mae,
        "rmse": rmse,
        "mbe_percent": 100 * ratio(mbe, mean),
        "mae_percent": 100 * ratio(mae, mean),
        "rmse_percent": 100 * ratio(rmse, mean),
        "mape": 100 * ratio(*relative),
        "r": r,
        "r_squared": r**2,
        "r2": 1 - ratio(squared_errors, m_squares),
        "d": 1 - ratio(squared_errors, potential_errors),
    }
    return {"count": count} | {name: float(value) for name, value in figures.items()}
