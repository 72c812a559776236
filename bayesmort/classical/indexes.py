"""Time-series models for period indexes, estimated by least squares. Indexes may have gaps."""

import numpy as np
import xarray as xr

from bayesmort.forecasting.noise import Noise


def fit_random_walk(k: xr.DataArray) -> xr.Dataset:
    """``drift``, ``sigma`` and ``drift_error``; with components, also how their steps correlate.

    A step over a gap of ``n`` years has ``n`` times the drift and the variance.
    """
    k = k.dropna("year")
    steps, elapsed = k.diff("year"), k["year"].diff("year")
    drift = steps.sum("year") / elapsed.sum()
    residuals = (steps - drift * elapsed) / elapsed**0.5
    sigma = ((residuals**2).sum("year") / (elapsed.size - 1)) ** 0.5
    walk = xr.Dataset({"drift": drift, "sigma": sigma, "drift_error": sigma / elapsed.sum() ** 0.5})
    if k.sizes.get("component", 1) > 1:
        z = (residuals / sigma.clip(min=1e-300)).transpose("component", "year").values
        values, vectors = np.linalg.eigh(z @ z.T / (elapsed.size - 1))
        walk["mixing"] = (("component", "innovation"), vectors * np.sqrt(np.maximum(values, 0)))
    return walk


def walk_on(k: xr.DataArray, walk: xr.Dataset, noise: Noise) -> xr.DataArray:
    """Paths of `k` under `fit_random_walk`'s estimates, with the uncertainty of the drift."""
    last = k.isel(year=-1, drop=True)
    errors, steps = noise.parameter(last), noise.process(noise.years, last).cumsum("year")
    spread = walk["drift_error"] * errors * noise.steps + walk["sigma"] * steps
    if "mixing" in walk:
        unit = (spread / walk["sigma"].clip(min=1e-300)).rename(component="innovation")
        spread = walk["sigma"] * xr.dot(
            walk["mixing"], unit.drop_vars("innovation"), dim="innovation"
        )
    return last + walk["drift"] * noise.steps + spread


def fit_autoregression(k: xr.DataArray) -> xr.Dataset:
    """``phi``, ``k_mean`` and ``own_sigma`` of an AR(1) process, from pairs of adjacent years.

    Where the estimate is not stationary, or fewer than three pairs exist, ``phi`` is 1: the index
    is held at its last value, around which it walks without drift.
    """
    before = k.shift(year=1).where(k.notnull())
    after, pairs = k.where(before.notnull()), before.count("year")
    x, y = before - before.mean("year"), after - after.mean("year")
    squares = (x**2).sum("year")
    slope = (x * y).sum("year") / squares.where((squares > 0) & (pairs > 2))
    phi = slope.where(abs(slope) < 1)
    mean = (after - phi * before).mean("year") / (1 - phi)
    variance = ((y - phi * x) ** 2).sum("year", min_count=1) / (pairs - 2)
    seen = k.dropna("year")
    walking = (seen.diff("year") ** 2 / seen["year"].diff("year")).mean("year")
    sigma = variance.fillna(walking) ** 0.5
    return xr.Dataset({"phi": phi.fillna(1), "k_mean": mean.fillna(0), "own_sigma": sigma})


def revert_on(k: xr.DataArray, process: xr.Dataset, noise: Noise) -> xr.DataArray:
    """Paths of `k` under `fit_autoregression`'s estimates."""
    gap = k.isel(year=-1, drop=True) - process["k_mean"]
    return process["k_mean"] + noise.autoregression(gap, process["phi"], process["own_sigma"])
