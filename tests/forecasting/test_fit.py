from functools import cache

import arviz as az
import matplotlib
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayesmort as bm
from tests.support import denmark

matplotlib.use("Agg")


def small(**selection):
    return bm.abridge(denmark(years=(2000, 2012), ages=(50, 79), **selection))


@cache
def fitted():
    return bm.LeeCarter(likelihood="negative-binomial").fit(small(), seed=1, progress=False)


def test_rates_per_thousand_are_refused_also_when_built_by_hand():
    with pytest.raises(bm.DataError, match="per 1,000"):
        bm.classical.LeeCarter().fit(1000 * denmark()[["rate"]])


def test_idata_goes_straight_into_arviz():
    idata = fitted().idata
    assert idata.posterior["k"].dims == ("chain", "draw", "sex", "year")
    assert idata.sample_stats["diverging"].dims == ("chain", "draw")
    summary = az.summary(idata, var_names=["drift", "sigma"])
    assert "drift[male]" in summary.index
    assert float(az.rhat(idata.posterior["k"].values[:, :, 0, 0])) <= fitted().diagnose().rhat
    az.plot_trace(idata, var_names=["drift"])
    if hasattr(az, "plot_ppc"):
        az.plot_ppc(idata, num_pp_samples=5)
    else:
        az.plot_ppc_dist(idata, num_samples=5)
    matplotlib.pyplot.close("all")


def test_loo_counts_about_as_many_parameters_as_the_model_has():
    data = bm.abridge(denmark(sex="male", ages=(50, 79)))
    loo = az.loo(
        bm.LeeCarter(likelihood="negative-binomial").fit(data, seed=1, progress=False).idata
    )
    assert 20 < (loo["p_loo"] if hasattr(loo, "p_loo") else loo.p) < 2 * 6 + 39


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "binomial", "normal"])
def test_log_likelihood_is_pymcs_and_replicates_resemble_the_data(likelihood):
    data = small(sex="male").copy(deep=True)
    data["deaths"][2, 3] = np.nan
    model = bm.LeeCarter(likelihood=likelihood)
    idata = model.fit(data, method="laplace", draws=100, seed=1, progress=False).idata
    (name,) = idata.observed_data.data_vars
    observed, draw = idata.observed_data[name], idata.posterior.isel(chain=1, draw=7)
    assert observed.sizes == {"cell": 13 * 6 - 1}

    built = model.build(data)
    given = {built[v]: draw[v].values for v in draw.data_vars}
    inputs = {variable: variable.type() for variable in given}
    graph = pytensor.graph.clone_replace(pm.logp(built[name], observed.values), inputs)
    mode = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    expected = pytensor.function([*inputs.values()], graph, mode=mode, on_unused_input="ignore")(
        *given.values()
    )
    np.testing.assert_allclose(idata.log_likelihood[name][1, 7], expected, rtol=1e-6)
    replicates = idata.posterior_predictive[name]
    z = (observed - replicates.mean(["chain", "draw"])) / replicates.std(["chain", "draw"])
    assert 0.4 < z.std() < 1.3


def test_a_seed_fixes_the_draws_whatever_else_is_fitted():
    model = fitted().model
    men = model.fit(small(sex="male"), seed=1, progress=False)
    np.testing.assert_array_equal(men.parameters["k"], fitted().parameters["k"].sel(sex="male"))
    first, second = (
        model.fit(small(sex="male"), method="laplace", progress=False) for _ in range(2)
    )
    assert not first.parameters.equals(second.parameters)
    recorded = first.forecast(until=2020).settings
    again = model.fit(small(sex="male"), method="laplace", seed=recorded["sampler"]["seed"])
    xr.testing.assert_equal(again.parameters, first.parameters)


def test_an_unconverged_fit_warns_and_its_forecast_remembers():
    with pytest.warns(bm.ConvergenceWarning, match="too few effective draws.*Raise draws"):
        fit = bm.LeeCarter().fit(small(sex="male"), draws=20, seed=1, progress=False)
    assert not fit.forecast(until=2020).diagnose().converged
    assert "did not converge" in repr(fit.forecast(until=2020))


def test_a_reference_is_cut_to_the_data_or_refused():
    model, data = bm.classical.LiLee(), small(sex="male")
    whole = denmark().assign(deaths=denmark()["deaths"] * 0.9)
    fit = model.fit(bm.select(data, years=(2000, 2008)), reference={"Other": whole})
    assert dict(fit.reference.sizes) == {"population": 1, "year": 9, "age": 6}
    with pytest.warns(bm.DataWarning, match="Other lacks 2000-2001"):
        model.fit(data, reference={"Other": bm.select(whole, years=(2002, 2012))})
    for selection, message in [
        ({"years": (1974, 1990)}, "has none of the years 2000-2012"),
        ({"ages": (60, 79)}, r"\(60-79\) cannot be merged"),
        ({"sex": "female"}, "sex is male, but the reference has female"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            model.fit(data, reference={"Other": bm.select(whole, **selection)})


def test_populations_may_end_in_different_years():
    group = bm.combine({"long": small(), "short": bm.select(small(), years=(2000, 2009))})
    model = bm.classical.LeeCarter()
    together = (
        model.fit(group).forecast(until=2020, uncertainty="none").rates.sel(population="short")
    )
    alone = model.fit(bm.select(group, population="short")).forecast(until=2020, uncertainty="none")
    assert alone.rates["year"][0] == 2010
    xr.testing.assert_allclose(together, alone.rates.sel(year=slice(2013, None)))


def test_a_window_keeps_the_recent_years():
    windowed = bm.classical.LeeCarter(window=8).fit(small()).forecast(until=2020, seed=1)
    cut = (
        bm.classical.LeeCarter()
        .fit(bm.select(small(), years=(2005, 2012)))
        .forecast(until=2020, seed=1)
    )
    xr.testing.assert_allclose(windowed.rates, cut.rates)
    assert windowed.observed["year"][0] == 2000
    group = bm.combine({"long": small(), "short": bm.select(small(), years=(2000, 2008))})
    k = bm.classical.LeeCarter(window=8).fit(group).parameters["k"]
    assert (k.count("year") == 8).all()


def test_predicted_deaths_add_poisson_noise():
    forecast = fitted().forecast(until=2013, samples=4000, seed=1)
    deaths = forecast.predict_deaths(xr.full_like(forecast.rates[0], 1000), seed=1)
    mean = 1000 * forecast.rates
    assert ((deaths - mean) ** 2 / mean).mean() == pytest.approx(1, abs=0.03)
    with pytest.raises(bm.DataError, match="year 2012, which the forecast lacks"):
        forecast.predict_deaths(small()["exposure"].sel(year=[2012]))


def test_too_many_paths_are_refused_before_allocating():
    with pytest.raises(bm.SettingsError, match="past the limit"):
        fitted().forecast(until=2400, samples=10**7)
    with pytest.raises(bm.SettingsError, match="until must be a whole number from 0 to 2500"):
        fitted().forecast(until=20600)


def test_a_model_prints_its_equation_and_every_option():
    model = bm.LeeCarter(smooth=True)
    assert repr(model) == "LeeCarter(smooth=True)"
    for shown in (str(model), model._repr_html_()):
        assert all(word in shown for word in ("a(x) + b(x) k(t)", "likelihood", "shocks", "True"))


def test_summaries_keep_users_text_as_text():
    fit = bm.classical.LeeCarter().fit(bm.combine({"<script>": small()}))
    for shown in (fit, fit.forecast(until=2020), bm.check(fit.data)):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
