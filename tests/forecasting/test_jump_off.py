from functools import cache

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.support import approx, denmark, ignoring_data_warnings


@cache
def fitted():
    return bm.classical.LeeCarter().fit(denmark(sex="male", ages=(30, 94)))


def logs(rule):
    return np.log(fitted().forecast(until=2020, jump_off=rule, uncertainty="none").rates[0])


def test_each_rule_starts_where_the_thesis_says():
    p, past = fitted().parameters, np.log(fitted().data["rate"])
    trend = p["b"] * p["drift"]
    expected = {
        "fitted": p["a"] + p["b"] * p["k"][-1] + trend,
        "observed": past[-1] + trend,
        "average:4": past[-4:].mean("year") + 2.5 * trend,
    }
    for rule, first in expected.items():
        np.testing.assert_allclose(logs(rule)[0], first)


def test_interpolation_runs_from_the_accurate_to_the_robust_forecast():
    mixed = logs(bm.JumpOff(rule="interpolated", accurate="fitted", years=3, horizon=5))
    weight = (mixed - logs("fitted")) / (logs("average:3") - logs("fitted"))
    np.testing.assert_allclose(weight.mean("age"), [0, 0.25, 0.5, 0.75, 1, 1, 1, 1], atol=1e-9)


def test_smoothing_keeps_the_observed_level_without_its_noise():
    smoothed, observed = ((logs(rule) - logs("fitted"))[0] for rule in ("smoothed", "observed"))
    assert smoothed.diff("age").std() < observed.diff("age").std() / 5
    deaths = [
        (np.exp(logs(rule)[0]) * fitted().data["exposure"][-1]).sum()
        for rule in ("smoothed", "observed")
    ]
    assert deaths[0] == approx(deaths[1], rel=0.001)


def test_an_empty_cell_starts_from_the_fitted_rate():
    data = fitted().data.copy(deep=True)
    data["deaths"][-1, 0] = 0
    with ignoring_data_warnings():
        fit = bm.classical.LeeCarter().fit(data)
    rates = [
        fit.forecast(until=2013, jump_off=rule, seed=1).rates for rule in ("observed", "fitted")
    ]
    xr.testing.assert_allclose(rates[0].sel(age=30), rates[1].sel(age=30))


def test_an_unknown_rule_lists_the_rules():
    with pytest.raises(bm.SettingsError, match=r"'fitted', 'observed'.*got 'actual'"):
        fitted().forecast(until=2020, jump_off="actual")
