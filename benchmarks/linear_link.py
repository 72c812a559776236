"""The linear link's conversion of many draws, beside a scalar root-finder in a loop."""

from time import process_time

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import bayesmort as bm
from bayesmort.lifetables.arithmetic import AgeGroups
from bayesmort.lifetables.rotation import rotation_weight
from bayesmort.models.linear_link.model import LinearLink
from bayesmort.models.linear_link.rates import ultimate_pattern


def one_by_one(fit, targets):
    """Brent's method on plain arrays, over the paper's range of k and to about its tolerance."""
    beta, nu, ages = (fit.parameters[name].values for name in ("beta", "nu", "age"))
    groups, ultimate = AgeGroups(ages, np.append(np.diff(ages), np.inf)), ultimate_pattern(ages)
    female, schedules = np.array(1.0), []

    def miss(k, start, pattern, goal):
        return groups.expectancy(np.exp(start + pattern * k), female) - goal

    for goal, turn in zip(targets, rotation_weight(xr.DataArray(targets)).values, strict=True):
        start, pattern = beta * np.log(goal), (1 - turn) * nu + turn * ultimate
        k = brentq(miss, -300, 150, args=(start, pattern, goal), xtol=0.005)
        schedules.append(np.exp(start + pattern * k))
    return np.array(schedules)


def measure(draws=10_000, years=50, looped=1000):
    """The processor time of `convert`, and of the loop as timed on `looped` of the targets."""
    women = bm.select(bm.datasets.denmark(), sex="female")
    fit = LinearLink(likelihood="poisson").fit(women, seed=1)
    rng = np.random.default_rng(1)
    targets = 82 + rng.normal(0.16, 0.25, (draws, years)).cumsum(axis=1)
    chosen = rng.choice(targets.size, looped, replace=False)

    start = process_time()
    rates = fit.convert(xr.DataArray(targets, dims=("sample", "year")))
    middle = process_time()
    slow = one_by_one(fit, targets.ravel()[chosen])
    end = process_time()

    np.testing.assert_allclose(rates.values.reshape(targets.size, -1)[chosen], slow, rtol=1e-3)
    return middle - start, (end - middle) / looped * targets.size
