import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.target.model import TargetImprovement
from tests.support import denmark


def today(age):
    return 1 - np.exp(-0.04 + 0.001 * (age - 60))


def improvement(**options):
    """The forecast's yearly improvement, after years in which it was `today`'s at each age."""
    year = xr.DataArray(np.arange(1995, 2011), dims="year", name="year")
    age = xr.DataArray(np.arange(60, 90), dims="age", name="age")
    rate = 0.01 * np.exp(0.09 * (age - 60)) * (1 - today(age)) ** (year - 2010)
    rate = rate.assign_coords(year=year, age=age)
    data = xr.Dataset({"deaths": rate * 1e6, "exposure": xr.full_like(rate, 1e6)})
    rates = TargetImprovement(**options).fit(data).forecast(until=2040).rates[0]
    return bm.improvement_rates(
        xr.concat([rate.sel(year=[2010]), rates.drop_vars("age_width")], "year")
    )


def test_improvement_moves_in_a_line_to_the_target_and_stays():
    ours = improvement(rate=0.015, by=2030).sel(age=70)
    expected = np.interp(ours["year"], [2010, 2030], [today(70), 0.015])
    np.testing.assert_allclose(ours, expected, atol=1e-5)


def test_a_target_by_age_is_reached_in_the_25th_year_by_default():
    ours = improvement(rate={85: 0, 75: 0.01}).sel(age=[60, 80, 89])
    np.testing.assert_allclose(ours.sel(year=2035), [0.01, 0.005, 0], atol=1e-12)
    assert (ours.sel(year=2034) > ours.sel(year=2035) + 1e-4).all()


def test_early_cohorts_take_their_improvement_along():
    ours = improvement(rate=0, by=2030, cohorts_before=1945).sel(year=2020, age=[72, 80])
    np.testing.assert_allclose(ours, [today(72) / 2, today(70) / 2], atol=1e-5)


def test_the_forecast_is_one_path_and_needs_a_future_year():
    data = bm.abridge(denmark(sex="male", years=(1995, 2012)))
    low, high = (TargetImprovement(rate=x).fit(data).forecast(until=2060) for x in (0.01, 0.02))
    assert low.is_deterministic
    assert 1 < (high.life_expectancy(year=2060) - low.life_expectancy(year=2060)).item() < 5
    with pytest.raises(bm.SettingsError, match=r"by=2012 is not after .* 2012"):
        TargetImprovement(by=2012).fit(data)
    with pytest.raises(bm.SettingsError, match="rate must be"):
        TargetImprovement(rate=1.5)
