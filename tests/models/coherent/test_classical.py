from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import bayesmort as bm
from bayesmort.forecasting.noise import Noise
from bayesmort.models.coherent.classical import CointegratedLeeCarter, LiLee
from bayesmort.models.coherent.product_ratio import ProductRatio
from bayesmort.models.indexes import fit_autoregression, revert_on
from tests.contract.recipes import neighbour
from tests.support import denmark

MODELS = [LiLee, CointegratedLeeCarter, ProductRatio]
YEARS = np.arange(1971, 2011)


@cache
def danes():
    return bm.abridge(denmark(max_age=95))


def series(values):
    return xr.DataArray(values, {"year": 1000 + np.arange(len(values))})


@cache
def diverging():
    """Two populations whose paces differ by 1% a year in the data, with the true common terms."""
    rng = np.random.default_rng(1)
    age = xr.DataArray(np.arange(40, 90, 5), {"age": np.arange(40, 90, 5)})
    trend = xr.DataArray(rng.normal(-0.2, 0.1, YEARS.size).cumsum(), {"year": YEARS})
    response = (130 - age) / (130 - age).sum()
    gap = 0.1 * np.tanh((trend["year"] - 1990) / 8) + rng.normal(0, 0.01, YEARS.size)
    side = xr.DataArray([1, -1], {"population": ["slow", "fast"]})
    logs = -10 + 0.09 * age + response * trend + side * gap
    return bm.select(np.exp(logs).to_dataset(name="rate")), response, trend


def log_ratio(model, **options):
    rates = model.fit(diverging()[0]).forecast(until=2110, seed=1, **options).rates
    return np.log(rates.sel(population="slow") / rates.sel(population="fast")).mean("age")


@pytest.mark.parametrize("model", [LiLee, ProductRatio])
def test_ratios_stay_bounded_for_100_years_where_separate_forecasts_drift_apart(model):
    apart, together = (log_ratio(m(), samples=300) for m in (bm.classical.LeeCarter, model))
    assert apart.sel(year=2110).median() > 1  # from 0.2 in the last year
    assert abs(together.median("sample")).max() < 0.5
    spread = together.std("sample")
    assert spread.sel(year=2110) < 1.25 * spread.sel(year=2060)
    assert apart.std("sample").sel(year=2110) > 1.5 * apart.std("sample").sel(year=2060)


def test_cointegrated_indexes_keep_in_step():
    fit = CointegratedLeeCarter().fit(diverging()[0])
    p, rates = fit.parameters, fit.forecast(until=2110, samples=300, seed=1).rates
    k = (np.log(rates) - p["a"]).sum("age").sel(year=2110)
    assert xr.corr(k[:, 0], k[:, 1]) > 0.8
    gap = p["k_mean"] + p["phi"] ** 100 * ((p["k"] - p["K"]).sel(year=2010) - p["k_mean"])
    np.testing.assert_allclose(k.mean("sample"), p["K"][-1] + 100 * p["drift"] + gap, atol=0.4)


def test_li_lee_recovers_the_common_terms_and_shares_them_on_each_path():
    data, response, trend = diverging()
    fit = LiLee().fit(data)
    p = fit.parameters
    np.testing.assert_allclose(p["B"], response, atol=0.002)
    np.testing.assert_allclose(p["K"], trend - trend.mean(), atol=0.06)
    np.testing.assert_allclose(fit.fitted_rates[0], data["rate"], rtol=0.005)
    rates = fit.forecast(until=2030, samples=20, seed=1, uncertainty="parameters").rates
    logs = np.log(rates) - np.log(rates).mean("sample")
    assert logs.std() > 0.01
    np.testing.assert_allclose(logs[:, 0], logs[:, 1], atol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_a_reference_gives_the_forecast_of_a_joint_fit(model):
    group = diverging()[0]
    joint = model().fit(group).forecast(until=2030, uncertainty="none")
    alone = model().fit(bm.select(group, population="slow"), reference=group)
    rates = alone.forecast(until=2030, uncertainty="none").rates
    np.testing.assert_allclose(rates, joint.rates.sel(population="slow"))


@pytest.mark.parametrize("model", [LiLee(over="both"), ProductRatio(over="both", components=2)])
def test_both_sexes_and_a_reference_share_one_index(model):
    fit = model.fit(danes(), reference={"Next door": neighbour(danes())})
    assert "sex" not in fit.parameters["K"].dims
    e0 = fit.forecast(until=2060, samples=100, seed=1).life_expectancy(year=2060)
    assert xr.corr(e0[:, 0], e0[:, 1]) > 0.7
    assert 2 < (e0[:, 0] - e0[:, 1]).median() < 6


@pytest.mark.parametrize("model", MODELS)
def test_a_member_without_the_last_years_is_named_with_the_remedy(model):
    women = bm.select(danes(), sex="female")
    short = {"Late": bm.select(neighbour(women), years=(None, 2010))}
    message = r"in 2012, which are missing for Late.*years=\(None, 2010\)"
    with pytest.warns(bm.DataWarning, match="lacks"), pytest.raises(bm.DataError, match=message):
        model().fit(women, reference=short)


def test_a_year_that_one_member_lacks_is_a_gap_in_the_common_index():
    data = diverging()[0].copy(deep=True)
    data["rate"].loc[{"population": "fast", "year": 1990}] = np.nan
    assert LiLee().fit(data).parameters["K"].isnull().values.tolist() == list(YEARS == 1990)
    data["rate"].loc[{"population": "fast", "year": slice(None, 2007)}] = np.nan
    with pytest.raises(bm.DataError, match=r"every member .* finds 2008-2010"):
        LiLee().fit(data)


def test_adjusting_the_common_index_matches_the_groups_deaths():
    p = LiLee(adjust="deaths").fit(danes()).parameters
    expected = np.exp(p["A"] + p["B"] * p["K"]) * danes()["exposure"]
    np.testing.assert_allclose(expected.sum(["sex", "age"]), danes()["deaths"].sum(["sex", "age"]))


def test_the_autoregression_is_least_squares_on_adjacent_years():
    k = 3 + signal.lfilter([1], [1, -0.7], np.random.default_rng(1).normal(0, 0.5, 400))
    k[100] = np.nan
    pairs = np.isfinite(k[1:] + k[:-1])
    line = stats.linregress(k[:-1][pairs], k[1:][pairs])
    process = fit_autoregression(series(k))
    assert process["phi"] == pytest.approx(line.slope)
    assert process["k_mean"] == pytest.approx(line.intercept / (1 - line.slope))
    residuals = (k[1:] - line.intercept - line.slope * k[:-1])[pairs]
    assert process["own_sigma"] == pytest.approx(residuals.std(ddof=2))


def test_an_explosive_index_is_held_constant():
    k = series(1.1 ** np.arange(30))
    noise = Noise(np.random.default_rng(1), 1, series(np.zeros(5))["year"] + 30, "none")
    np.testing.assert_allclose(revert_on(k, fit_autoregression(k), noise), k[-1].item())
