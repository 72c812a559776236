"""Scores of a forecast against what happened (Gneiting and Raftery 2007)."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.errors import DataError, check_integer
from bayesmort.grid import Array
from bayesmort.lifetables.tables import quantiles_of_sorted

LOSSES = ("crps", "interval_score", "mae", "rmse", "mape")
SCORES = (*LOSSES, "bias", "cover_80", "cover_95", "pit")


def score(paths: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Score `paths`, which have a ``sample`` dim, in each cell that `observed` shares.

    Returns
    -------
    ``crps``
        ``E|X - y| - E|X - X'| / 2``, in the units of the quantity. Lower is better.
    ``interval_score``
        The width of the 95% interval, plus 40 times the distance by which ``y`` lies outside it.
    ``bias``, ``mae``, ``rmse``, ``mape``
        The median less ``y``; its absolute value, twice, as the two average differently; and
        that as a percentage of ``y``.
    ``cover_80``, ``cover_95``
        1 if the central interval holds ``y``, else 0. A single path has no interval: NaN.
    ``pit``
        The share of paths below ``y``, counting ties as half. It is uniform for an honest forecast.
    """
    if "sample" not in paths.dims:
        raise DataError("The paths to score need a 'sample' dim.")
    paths, observed = xr.align(paths, observed)
    results = xr.apply_ufunc(
        _score,
        paths,
        observed,
        input_core_dims=[["sample"], []],
        output_core_dims=[[]] * len(SCORES),
    )
    return xr.Dataset(dict(zip(SCORES, results, strict=True)))


def _score(paths: Array, y: Array) -> tuple[Array, ...]:
    ranked, count = np.sort(paths), paths.shape[-1]
    errors = ranked - y[..., None]
    spread = ranked @ (2 * np.arange(count) + 1 - count) / count**2
    levels = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
    lowest, low, bias, high, highest = np.moveaxis(quantiles_of_sorted(errors, levels), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        percentage = 100 * abs(bias / y)
    results = (
        abs(errors).mean(axis=-1) - spread,
        highest - lowest + 40 * (np.maximum(lowest, 0) - np.minimum(highest, 0)),
        abs(bias),
        abs(bias),
        percentage,
        bias,
        (low <= 0) & (high >= 0),
        (lowest <= 0) & (highest >= 0),
        (1 - np.sign(errors).mean(axis=-1)) / 2,
    )
    known = ~np.isnan(errors[..., -1])
    intervals = known & (count > 1)
    masks = (intervals if name.startswith(("cover", "interval")) else known for name in SCORES)
    return tuple(
        np.where(mask, result, np.nan) for mask, result in zip(masks, results, strict=True)
    )


class Comparison(NamedTuple):
    """The mean of the first loss less the second, its test statistic and two-sided p-value."""

    difference: float
    statistic: float
    p_value: float


def diebold_mariano(first: ArrayLike, second: ArrayLike, *, overlap: int = 1) -> Comparison:
    """Test whether two series of forecast losses have the same mean (Diebold and Mariano 1995).

    `overlap` is the number of successive forecasts that share outcomes: ``h`` for forecasts ``h``
    years ahead from yearly origins. The variance counts that many autocovariances, with Bartlett's
    weights if it would otherwise be negative. The small-sample correction and Student's t are those
    of Harvey, Leybourne and Newbold (1997).
    """
    check_integer("overlap", overlap, least=1)
    a, b = np.asarray(first, float), np.asarray(second, float)
    if a.ndim != 1 or a.shape != b.shape or not np.isfinite(a - b).all():
        raise DataError("The test needs two equally long series of losses, with none missing.")
    count, gap = a.size, a - b
    if count < overlap + 2:
        raise DataError(
            f"{count} forecasts, of which {overlap} in a row overlap, are too few to test: "
            f"it takes {overlap + 2}. Use more origins or a shorter horizon."
        )
    centred, lags = gap - gap.mean(), np.arange(overlap)
    terms = np.correlate(centred, centred, "full")[count - 1 + lags] / count * np.where(lags, 2, 1)
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / overlap)
    if not variance > 0:
        raise DataError(
            "The two losses differ by the same amount everywhere: there is no variance."
        )
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    statistic = float(gap.mean() * np.sqrt(correction * count / variance))
    return Comparison(
        float(gap.mean()), statistic, float(2 * special.stdtr(count - 1, -abs(statistic)))
    )
