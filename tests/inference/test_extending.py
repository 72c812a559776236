"""Chains that just fall short are run longer, and the fit says so."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayesmort as bm
from bayesmort.inference import sampling
from bayesmort.inference.diagnostics import Diagnosis, diagnose
from bayesmort.inference.settings import Sampler
from tests.support import denmark

SAMPLER = Sampler(method="nuts", draws=1000, tune=300, chains=4, target_accept=0.9, seed=1)


def failing(monkeypatch, times, **figures):
    """The first `times` runs of the sampler are judged to have these figures."""
    verdicts = [Diagnosis(method="nuts", **{"rhat": 1.0, "ess_bulk": 4000} | figures)] * times
    monkeypatch.setattr(
        sampling, "diagnose", lambda **groups: verdicts.pop() if verdicts else diagnose(**groups)
    )


@pytest.mark.parametrize(
    ("figures", "times", "thinning"),
    [
        ({"rhat": 1.012}, 1, 2),
        ({"ess_bulk": 310}, 1, 2),
        ({"ess_bulk": 200, "rhat": 1.025}, 3, 4),
        ({"ess_bulk": 20}, 1, 1),
        ({"rhat": 1.5}, 1, 1),
        ({"rhat": 1.012, "divergences": 1}, 1, 1),
    ],
)
def test_only_chains_that_length_can_mend_run_longer(monkeypatch, figures, times, thinning):
    failing(monkeypatch, times, **figures)
    with pm.Model() as model:
        pm.Normal("x")
    groups = sampling.sample(model, SAMPLER, progress=False)
    assert groups["posterior"]["x"].shape == (4, 1000)
    assert diagnose(**groups).thinning == thinning


def test_a_longer_run_is_told_and_saved_and_leaves_bfmi_right(monkeypatch, tmp_path):
    failing(monkeypatch, 2, ess_bulk=310)
    men = bm.abridge(denmark(sex="male", years=(1998, 2012), ages=(60, 89)))
    bm.LeeCarter().fit(men, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert "4 times as long, and thinned" in str(fit)
    assert fit.forecast(until=2015, samples=5).settings["diagnosis"]["thinning"] == 4
    # For a normal posterior it is 1; every fourth draw would give nearly 2.
    assert np.mean(az.bfmi(fit.idata["sample_stats"]["energy"].values)) == pytest.approx(1, abs=0.2)
