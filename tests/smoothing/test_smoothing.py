import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import bayesmort as bm
from bayesmort.smoothing.psplines import PSplineProblem
from bayesmort.smoothing.splines import bspline_basis, difference_penalty
from tests.support import denmark, with_deaths


def surface(data):
    age, time = data["age"], data["year"] - 1990
    return np.exp(-9.5 + 0.09 * age + 0.2 * np.sin(age / 8) - 0.02 * time + 4.5 * (age == 0))


def small_problem():
    data = denmark(sex="male", years=(2000, 2012), ages=(60, 79))
    bases = (bspline_basis(data[dim].values * 1.0, 5) for dim in ("year", "age"))
    return PSplineProblem(data["deaths"].values, data["exposure"].values, *bases)


def test_the_fit_maximises_the_penalised_likelihood():
    problem = small_problem()
    design = np.kron(problem.year_basis, problem.age_basis)
    years, ages = problem.year_basis.shape[1], problem.age_basis.shape[1]
    penalty = 30 * np.kron(difference_penalty(years, 2), np.eye(ages))
    penalty += 5 * np.kron(np.eye(years), difference_penalty(ages, 2))
    deaths, exposure = problem.response.ravel(), problem.exposure.ravel()

    def gradient(c):
        return design.T @ (exposure * np.exp(design @ c) - deaths) + penalty @ c

    best = optimize.root(gradient, np.full(years * ages, -3.5)).x
    information = design.T * (exposure * np.exp(design @ best)) @ design
    fit = problem.solve((30, 5))
    np.testing.assert_allclose(fit.values.ravel(), design @ best, atol=1e-5)
    assert fit.dimension == pytest.approx(
        np.trace(np.linalg.solve(information + penalty, information)), abs=1e-3
    )
    errors = fit.draws(np.eye(years * ages)) - fit.coefficients
    np.testing.assert_allclose(errors.T @ errors, np.linalg.inv(information + penalty), atol=1e-6)


def test_no_penalties_on_a_grid_have_a_lower_bic():
    problem, grid = small_problem(), 10.0 ** np.arange(-2, 8)
    assert problem.select().bic < min(problem.solve((a, b)).bic for a in grid for b in grid) + 0.2


@pytest.mark.parametrize("counts", [True, False])
def test_a_known_surface_is_recovered_through_a_gap(counts):
    like = denmark(sex="female", years=(1985, 2005), ages=(0, 79))
    data = with_deaths(like, surface(like), seed=1, scale=20)
    data = data.where(data["year"] != 1995)
    error = np.log(bm.smooth(data if counts else data[["rate"]]) / surface(like))
    assert np.sqrt((error**2).mean()) < 0.015
    assert abs(error.sel(age=[0, 1])).max() < 0.1  # of a drop of 4.5 between them


def test_improvement_rates_are_labelled_by_the_later_year():
    rates = xr.DataArray([[0.1], [0.09], [0.099]], {"year": [2000, 2001, 2002], "age": [80]})
    rho = bm.improvement_rates(rates)
    assert rho["year"].values.tolist() == [2001, 2002]
    np.testing.assert_allclose(rho[:, 0], [0.1, -0.1])


@pytest.mark.parametrize(("order", "pace"), [(1, 0.0), (2, 0.02)])
def test_the_penalty_carries_the_forecast(order, pace):
    like = denmark(sex="female", years=(1985, 2005), ages=(60, 89))
    fit = bm.classical.PSpline(order=order).fit(with_deaths(like, surface(like), seed=2, scale=20))
    logs = np.log(fit.forecast(until=2040, uncertainty="none").rates)
    assert -logs.sel(year=slice(2025, None)).diff("year").mean() == pytest.approx(pace, abs=0.002)
    spread = np.log(fit.forecast(until=2040, samples=200, seed=1).rates).std("sample").mean("age")
    assert (spread.diff("year") > 0).all()


def test_a_lightly_penalised_forecast_keeps_its_pace_for_a_century():
    rates = bm.select(bm.datasets.united_states(), sex="female", years=(1960, 2007), ages=(0, 0))
    fit = bm.classical.PSpline().fit(rates)
    assert fit.parameters["year_penalty"] < 0.1
    pace = np.log(fit.forecast(until=2110, uncertainty="none").rates).diff("year")
    assert np.ptp(pace.sel(year=slice(2020, None)).values) < 1e-6


@pytest.mark.parametrize("penalties", [(1, 0), (1, np.nan), (1, 1e20), ("a", "b"), 3, (1, (2, 3))])
def test_bad_penalties_are_refused(penalties):
    with pytest.raises(bm.SettingsError, match="two positive numbers"):
        bm.smooth(denmark(sex="male"), penalties=penalties)
