import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import signal, stats

import bayesmort as bm
from bayesmort.evaluation import diebold_mariano, score


def test_scores_of_a_normal_forecast_have_their_closed_forms():
    paths = xr.DataArray(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 10, 2), dims="sample")
    z = np.array([-3, -1.5, 0.5, np.nan])
    scores = score(paths, xr.DataArray(10 + 2 * z, dims="year"))
    expected = {
        "crps": 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5),
        "interval_score": 2 * (3.91993 + 40 * np.maximum(abs(z) - 1.959964, 0)),
        "bias": -2 * z,
        "mae": 2 * abs(z),
        "mape": 200 * abs(z) / (10 + 2 * z),
        "pit": stats.norm.cdf(z),
        "cover_80": [0, 0, 1, np.nan],
        "cover_95": [0, 1, 1, np.nan],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(scores[name], values, rtol=1e-3, atol=1e-4, err_msg=name)


def test_the_crps_of_one_path_is_its_absolute_error():
    assert score(xr.DataArray([3.0], dims="sample"), xr.DataArray(5.0))["crps"] == 2


def test_without_overlap_diebold_mariano_is_the_paired_t_test():
    first, second = np.random.default_rng(1).normal(size=(2, 25))
    assert diebold_mariano(first, second)[1:] == pytest.approx(
        tuple(stats.ttest_rel(first, second))
    )


def test_with_overlap_it_uses_the_long_run_variance():
    gap = signal.lfilter(np.ones(4), 1, np.random.default_rng(2).normal(size=60))
    options = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    hac = sm.OLS(gap, np.ones(60)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    correction = np.sqrt((60 + 1 - 8 + 12 / 60) / 60)
    assert diebold_mariano(gap, 0 * gap, overlap=4).statistic == pytest.approx(hac * correction)


def test_respecting_the_overlap_keeps_false_alarms_rare():
    gaps = signal.lfilter(np.ones(5), 1, np.random.default_rng(3).normal(size=(500, 100)))
    alarms = {
        n: np.mean([diebold_mariano(g, 0 * g, overlap=n).p_value < 0.05 for g in gaps])
        for n in (1, 5)
    }
    assert alarms[5] < 0.1 < 0.3 < alarms[1]
    with pytest.raises(bm.DataError, match="too few to test"):
        diebold_mariano([1, 2, 3], [2, 1, 5], overlap=4)
