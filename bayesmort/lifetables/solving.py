"""Moving death rates along an age pattern until they give a chosen life expectancy."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesmort.grid import Array
from bayesmort.lifetables.arithmetic import AgeGroups, female_share
from bayesmort.lifetables.tables import life_expectancy

_BLOCK, _TOLERANCE, _LONGEST_STEP = 512, 1e-6, 2.0
_CLOSURE_TOLERANCE = 2e-4  # years


def solve_for_expectancy(
    log_rates: xr.DataArray, direction: xr.DataArray, target: xr.DataArray
) -> xr.DataArray:
    """The ``k`` for which ``exp(log_rates + direction k)`` has life expectancy `target`.

    Life expectancy is at the first age, and the last age group counts as open. The three
    arrays broadcast over every dim but ``age``. ``k`` is NaN where no solution was found.
    """
    groups = open_ended(log_rates)

    def solve(logs: Array, pattern: Array, goal: Array, female: Array) -> Array:
        shape = np.broadcast_shapes(logs.shape[:-1], pattern.shape[:-1], goal.shape, female.shape)
        grid = shape or (1,)
        logs, pattern = (np.broadcast_to(x, (*grid, x.shape[-1])) for x in (logs, pattern))
        goal, female = np.broadcast_to(goal, grid), np.broadcast_to(female, grid)
        k = np.empty(grid)
        for start in range(0, k.size, _BLOCK):
            at = np.unravel_index(np.arange(start, min(start + _BLOCK, k.size)), grid)
            k[at] = _secant(groups, logs[at], pattern[at], goal[at], female[at])
        return k.reshape(shape)

    arguments = (log_rates, direction, target, female_share(log_rates))
    return xr.apply_ufunc(solve, *arguments, input_core_dims=[["age"], ["age"], [], []])


def correct_for_closure(
    rates_for: Callable[[xr.DataArray], xr.DataArray], target: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Rates whose own life table has the life expectancy `target`, and where that failed.

    ``rates_for(aim)`` solves for `aim` with a table that ends otherwise, as `solve_for_expectancy`
    does with its open last group. Secant steps move the aim until the difference is made up.
    """
    aim, step, before = target, xr.zeros_like(target), xr.zeros_like(target)
    for _ in range(60):
        rates = rates_for(aim)
        reached = life_expectancy(rates, age=int(rates["age"][0])).transpose(*target.dims)
        miss = reached.values - target
        if not (missed := abs(miss) > _CLOSURE_TOLERANCE).any():
            break
        slope = ((miss - before) / step.where(step != 0)).fillna(1).clip(min=0.2)
        step, before = (-miss / slope).where(missed, 0).clip(-1, 1), miss
        aim = aim + step
    return rates, missed


def open_ended(values: xr.DataArray) -> AgeGroups:
    """The age groups of `values`, with the last one open."""
    groups = AgeGroups.of(values)
    return AgeGroups(groups.ages, np.append(groups.widths[:-1], np.inf))


def _secant(groups: AgeGroups, logs: Array, pattern: Array, goal: Array, female: Array) -> Array:
    """Secant steps on log life expectancy, which is close to linear in ``k``."""
    scale = abs(pattern).max(axis=1)  # in these units no log rate moves by more than the step
    result, rows = np.full(goal.size, np.nan), np.arange(goal.size)

    def miss(k: Array) -> Array:
        rates = np.exp(logs[rows] + pattern[rows] * (k / scale[rows])[:, None])
        return np.log(groups.expectancy(rates, female[rows]) / goal[rows])

    with np.errstate(all="ignore"):
        before = np.zeros(goal.size)
        miss_before = miss(before)
        k = np.clip(10 * miss_before, -1, 1)
        for _ in range(60):
            miss_now = miss(k)
            done = abs(miss_now) * goal[rows] < _TOLERANCE
            result[rows[done]] = k[done]
            step = -miss_now * (k - before) / (miss_now - miss_before)
            going = ~done & ~np.isnan(step)
            if not going.any():
                break
            rows, before, miss_before = rows[going], k[going], miss_now[going]
            k = before + np.clip(step[going], -_LONGEST_STEP, _LONGEST_STEP)
        return result / scale
