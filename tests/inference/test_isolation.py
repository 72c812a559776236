"""A fit leaves the user's PyMC model alone, and can be copied whatever was read from it."""

import copy
import pickle

import pymc as pm
import pytest

import bayesmort as bm
from tests.models.smoking import epidemic
from tests.support import denmark

MEN = bm.abridge(denmark(sex="male", years=(2000, 2012), ages=(60, None)))
QUICK = {"method": "laplace", "draws": 50, "seed": 1, "progress": False}
LONG = QUICK | {"draws": 2000}


@pytest.mark.parametrize(
    "call",
    [
        lambda: bm.forecast(MEN, until=2020, samples=50, **QUICK),
        lambda: bm.LeeCarter().build(MEN),
        lambda: bm.LeeCarter().from_draws(MEN, bm.LeeCarter().fit(MEN, **LONG).idata),
        lambda: bm.LinearLink().build(denmark(sex="male")),
        lambda: bm.smoking.LungCancer(bayesian=True).project(
            bm.select(epidemic.lung(), sex="male"), until=2030, **QUICK
        ),
    ],
    ids=["fit", "build", "from_draws", "linear link", "lung cancer"],
)
def test_an_open_model_gains_nothing_and_stays_open(call):
    with pm.Model() as outer, pm.Model("own", coords={"year": [1, 2]}):
        call()
        pm.Normal("x")
    assert list(outer.named_vars) == ["own::x"]
    assert pm.Model.get_context(error_if_none=False) is None


def test_an_error_leaves_the_model_open():
    with pm.Model() as own:
        with pytest.raises(bm.DataError):
            bm.LeeCarter().build(denmark())
        assert pm.Model.get_context() is own


def test_a_fit_and_its_idata_pickle_after_being_read():
    fit = bm.LeeCarter().fit(MEN, **QUICK)
    size = len(pickle.dumps(fit))
    idata = fit.idata
    assert len(pickle.dumps(fit)) < 1.05 * size
    copies = [pickle.loads(pickle.dumps(fit)).idata, pickle.loads(pickle.dumps(idata))]
    for copied in [*copies, copy.deepcopy(idata)]:
        for group in ("log_likelihood", "posterior_predictive"):
            assert copied[group]["deaths"].equals(idata[group]["deaths"])
