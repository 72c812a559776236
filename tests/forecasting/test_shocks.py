import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.support import denmark, population


def hit(years):
    data = bm.abridge(denmark(sex="male", max_age=95))
    excess = 0.5 * data["year"].isin(years) * (data["age"] >= 60)
    return bm.select(data.assign(deaths=data["deaths"] * (1 + excess)))


def test_a_shock_in_the_base_period_warns_with_the_years_and_the_remedy():
    with pytest.warns(bm.DataWarning, match=r"includes 2012.*jump-off.*shocks=\[2012\]"):
        bm.classical.LeeCarter().fit(hit([2012]))
    with pytest.warns(bm.DataWarning, match="1914-1919, 1939-1945"):
        bm.classical.LeeCarter().fit(bm.select(bm.datasets.united_states(), sex="male"))
    bm.classical.LeeCarter(shocks="keep").fit(hit([2012]))


def test_transitory_shocks_are_set_aside_by_population():
    fit = bm.classical.LeeCarter(shocks="transitory").fit(
        bm.combine({"calm": hit([]), "hit": hit([1990, 2012])})
    )
    assert not fit.set_aside.sel(population="calm").any()
    assert fit.data["year"].values[fit.set_aside.sel(population="hit")].tolist() == [1990, 2012]
    e0 = fit.forecast(until=2030, jump_off="observed", uncertainty="none").life_expectancy(
        year=2030
    )
    assert abs(e0.diff("population")) < 0.3


def test_future_shocks_recur_as_often_and_as_hard_as_they_did():
    fit = bm.classical.LeeCarter(shocks=[1980, 1990, 2000]).fit(hit([1980, 1990, 2000]))
    calm, rough = (fit.forecast(until=2062, seed=1, future_shocks=on).rates for on in (False, True))
    excess = np.log(rough / calm).sel(age=75)
    assert (excess > 0).mean() == pytest.approx(3.5 / 40, abs=0.01)
    assert excess.where(excess > 0).mean() == pytest.approx(np.log(1.5), abs=0.06)
    with pytest.raises(bm.SettingsError, match="has none"):
        bm.classical.LeeCarter().fit(hit([])).forecast(until=2030, future_shocks=True)


@pytest.mark.parametrize("code", ["NLD", "JPN_JMD"])
@pytest.mark.parametrize("end", [2021, 2022])
def test_the_pandemic_sets_neither_drift_nor_jump_off(code, end, data_dir):
    def forecast(last, shocks):
        data = bm.abridge(
            bm.select(population(data_dir, code), sex="male", years=(1985, last), max_age=95)
        )
        fit = bm.LeeCarter(shocks=shocks).fit(data, method="laplace", seed=1, progress=False)
        central = fit.forecast(until=2050, jump_off="observed", uncertainty="none")
        return central.life_expectancy(year=[2023, 2050])

    before = forecast(2019, "keep")
    xr.testing.assert_allclose(forecast(end, [2020, 2021, 2022]), before)
    # Japan's mortality fell in 2020, so that year is no shock.
    calm = before if code == "NLD" else forecast(2020, "keep")
    xr.testing.assert_allclose(forecast(end, "transitory"), calm)
    if (code, end) != ("JPN_JMD", 2021):
        assert (forecast(end, "keep") < before - 0.6).all()
