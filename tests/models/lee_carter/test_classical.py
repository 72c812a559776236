import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import bayesmort as bm
from tests.models.simulation import A, B, observed, walk
from tests.support import approx, denmark

K = walk(np.random.default_rng(1), -0.4, 0.5)
EXACT = np.exp(A + K * B).to_dataset(name="rate")


def test_the_svd_returns_an_exact_surface_even_with_holes():
    holed = EXACT.where((EXACT["year"] != 1980) & ((EXACT["year"] + EXACT["age"]) % 17 != 0))
    p = bm.classical.LeeCarter().fit(EXACT).parameters
    for name, truth in {"a": A, "b": B, "k": K}.items():
        np.testing.assert_allclose(p[name], truth)
    fit = bm.classical.LeeCarter().fit(holed)
    np.testing.assert_allclose(fit.parameters["b"], B, atol=1e-6)
    assert fit.parameters["drift"] == approx((K[-1] - K[0]) / 29, abs=1e-5)


def test_intervals_hold_the_walks_steps_and_the_error_of_its_drift():
    fit, sigma = bm.classical.LeeCarter().fit(EXACT), np.diff(K).std(ddof=1)
    for uncertainty, variance in (("all", 20 + 400 / 29), ("parameters", 400 / 29)):
        rates = fit.forecast(until=2024, samples=4000, seed=1, uncertainty=uncertainty).rates
        assert np.log(rates.sel(year=2024)).sum("age").var() == pytest.approx(
            sigma**2 * variance, rel=0.07
        )


def test_adjustments_match_deaths_or_life_expectancy():
    data = bm.abridge(denmark(sex="male"))
    by_deaths, by_e0 = (
        bm.classical.LeeCarter(adjust=x).fit(data).fitted_rates[0] for x in ("deaths", "e0")
    )
    np.testing.assert_allclose((by_deaths * data["exposure"]).sum("age"), data["deaths"].sum("age"))
    np.testing.assert_allclose(bm.life_expectancy(by_e0), bm.life_expectancy(data), atol=1e-4)


def test_poisson_estimates_solve_the_likelihood_equations():
    data = denmark(sex="male", ages=(60, 79))
    p = bm.classical.LeeCarter(likelihood="poisson").fit(data).parameters
    for age in (60, 79):
        cells = data.sel(age=age)
        design, family = sm.add_constant(p["k"].values), sm.families.Poisson()
        glm = sm.GLM(
            cells["deaths"].values, design, family, exposure=cells["exposure"].values
        ).fit()
        np.testing.assert_allclose(
            glm.params, [p["a"].sel(age=age), p["b"].sel(age=age)], rtol=1e-3
        )


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "binomial"])
def test_a_second_component_is_found(likelihood):
    eta = A + K * B + np.cos(A * 3) / 13 * walk(np.random.default_rng(2), 0, 0.4)
    data = observed(eta, exposure=1e7)
    errors = [
        abs(
            np.log(
                bm.classical.LeeCarter(components=n, likelihood=likelihood).fit(data).fitted_rates
            )
            - eta
        ).mean()
        for n in (1, 2)
    ]
    assert errors[1] < 0.002 < 0.01 < errors[0]


def test_components_walk_with_their_observed_correlation():
    fit = bm.classical.LeeCarter(components=2).fit(bm.abridge(denmark(sex="female")))
    past = np.log(fit.fitted_rates[0]).diff("year")
    future = np.log(fit.forecast(until=2013, samples=4000, seed=1).rates[:, 0])
    xr.testing.assert_allclose(
        future.std("sample").drop_vars("year"),
        past.std("year", ddof=1) * np.sqrt(39 / 38),
        rtol=0.05,
    )


def test_zero_deaths_are_explained():
    with pytest.warns(bm.DataWarning, match="half a death: Denmark, female, year 1992, age 8"):
        bm.classical.LeeCarter().fit(denmark(sex="female"))
