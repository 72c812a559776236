import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.ensemble.mixing import best_weights
from tests.contract.recipes import neighbour
from tests.models.simulation import YEAR, A, observed
from tests.support import denmark

DATA = bm.abridge(denmark(sex="male", max_age=95))
SHORT, LONG = bm.classical.LeeCarter(window=10), bm.classical.LeeCarter()


def test_mixing_takes_whole_paths_in_proportion():
    first, second = (
        m.fit(DATA).forecast(until=u, samples=90, seed=1) for m, u in ((SHORT, 2030), (LONG, 2040))
    )
    mixed = bm.mix({"a": first, "b": second}, weights={"a": 3, "b": 1}, samples=100, seed=1)
    assert mixed.rates["member"].to_pandas().value_counts().to_dict() == {"a": 75, "b": 25}
    assert mixed.rates["year"][-1] == 2030
    paths = {path.tobytes() for path in mixed.rates.values[:75]}
    assert len(paths) == 75
    assert paths <= {path.tobytes() for path in first.rates.values}
    with pytest.raises(bm.SettingsError, match="keys"):
        bm.mix({"a": first, "b": second}, weights={"a": 1})
    women = LONG.fit(DATA.assign_coords(sex="female")).forecast(until=2030)
    with pytest.raises(bm.DataError, match="differ in populations, sexes or ages"):
        bm.mix({"a": first, "b": women})


def test_a_coherent_member_keeps_its_group_in_a_backtest():
    model = bm.Ensemble(members={"together": bm.classical.LiLee(), "apart": LONG})
    group = bm.combine({"a": DATA, "b": neighbour(DATA)})
    result = bm.backtest(
        model, group, origins=[2008], horizon=2, samples=20, seed=1, progress=False
    )
    assert set(result.scores["population"]) == {"a", "b"}


def test_a_member_that_uses_fewer_years_forecasts_as_it_does_alone(tmp_path):
    cause = bm.select(DATA.assign(deaths=0.3 * DATA["deaths"]), years=(1990, 2012))
    model = bm.smoking.ByCause(causes={"some": cause})
    with pytest.warns(bm.DataWarning, match="lack 1974-1989"):
        alone, both = (m.fit(DATA) for m in (model, bm.Ensemble(members={"a": model, "b": LONG})))
    both.save(tmp_path / "fit.nc")
    fits = alone, bm.load(tmp_path / "fit.nc").members["a"]
    options = {"until": 2015, "jump_off": "average", "uncertainty": "none"}
    xr.testing.assert_allclose(*(fit.forecast(**options).rates for fit in fits))


def test_members_may_start_at_a_later_age():
    members = {"all": bm.LinearLink(age=65), "recent": bm.LinearLink(age=65, window=15)}
    fit = bm.Ensemble(members=members, weights="learnt", holdout=1).fit(DATA, draws=10, seed=1)
    rates = fit.forecast(until=2015, samples=4, seed=1).rates
    assert rates["age"][0] == 65
    assert np.isfinite(rates).all()


def test_a_reference_for_a_member_that_takes_none_is_refused():
    with pytest.raises(bm.SettingsError, match="'a' takes no reference"):
        bm.Ensemble(members={"a": SHORT, "b": LONG}, references={"a": ["SWE"]})


def test_the_best_weights_are_those_that_the_outcomes_were_drawn_with():
    rng = np.random.default_rng(1)
    outcomes = rng.normal(rng.choice([-2, 2], 3000, p=[0.7, 0.3]))
    paths = rng.normal(np.array([-2, 2, 9])[:, None, None], size=(3, 100, 3000))
    np.testing.assert_allclose(best_weights(paths - outcomes), [0.7, 0.3, 0], atol=0.03)


def test_learnt_weights_favour_the_member_that_saw_the_trend_change():
    eta = (A - 0.03 * (YEAR - 1984).clip(min=0)).interp(age=np.arange(60, 80))
    data = observed(eta, exposure=1e6)
    fit = bm.Ensemble(members={"short": SHORT, "long": LONG}, weights="learnt").fit(data, seed=1)
    assert fit.weights["short"] > 0.9
    assert "short" in repr(fit)


def test_mixing_over_periods_and_references_adds_their_disagreement():
    group = {"near": neighbour(DATA), "far": neighbour(neighbour(neighbour(DATA)))}
    members = {"recent": SHORT, "near": bm.classical.LiLee(), "far": bm.classical.LiLee()}
    fit = bm.Ensemble(members=members, references={"near": ["near"], "far": ["far"]}).fit(
        DATA, reference=group
    )
    assert fit.members["far"].reference["population"].values.tolist() == ["far"]
    e0 = fit.forecast(until=2050, samples=600, seed=1).life_expectancy(year=2050)
    assert bm.split_variance(e0)["between_models"] > 0.5
    central = [m.forecast(until=2050, uncertainty="none").rates for m in fit.members.values()]
    xr.testing.assert_allclose(
        fit.forecast(until=2050, uncertainty="none").rates, np.exp(sum(map(np.log, central)) / 3)
    )
