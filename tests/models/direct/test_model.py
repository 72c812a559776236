import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.models.direct.model import DirectExtrapolation
from tests.support import denmark, with_deaths


def women():
    return bm.abridge(denmark(sex="female", max_age=95))


def test_line_and_intervals_are_those_of_a_regression_at_each_age():
    rates = women()[["rate"]].copy(deep=True)
    rates["rate"].loc[{"year": [1980, 2005], "age": 60}] = np.nan
    paths = np.log(
        DirectExtrapolation().fit(rates).forecast(until=2040, samples=4000, seed=1).rates
    )
    for age in (0, 60):
        y = np.log(rates["rate"].sel(age=age)).dropna("year")
        t = y["year"].values
        line = stats.linregress(t, y)
        squares = ((t - t.mean()) ** 2).sum()
        spread = line.stderr * np.sqrt(squares * (1 + 1 / t.size) + (2040 - t.mean()) ** 2)
        ours = paths.sel(age=age, year=2040)
        assert ours.mean() == pytest.approx(line.intercept + line.slope * 2040, abs=spread / 15)
        assert ours.std() == pytest.approx(spread, rel=0.04)
    residuals = DirectExtrapolation().fit(rates).parameters["residual"].sel(age=[65, 70])
    simulated = np.corrcoef(paths.sel(year=2040, age=[65, 70]).T)[0, 1]
    assert simulated == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=0.05)


def test_the_noise_of_counting_is_left_out_of_the_paths():
    data = women()
    line = 0.01 * xr.ones_like(data["rate"]) * 0.98 ** (data["year"] - 1974)
    counts = bm.select(with_deaths(data, line, seed=1), ages=(5, 79))

    def yearly_variance(data):
        rates = DirectExtrapolation().fit(data).forecast(until=2014, samples=500, seed=1).rates
        return np.log(rates).diff("year").var("sample").mean()

    assert yearly_variance(counts) < 0.25 * yearly_variance(counts[["rate"]])


def test_an_age_with_too_few_positive_rates_is_named():
    rates = women()[["rate"]].copy(deep=True)
    rates["rate"].loc[{"year": slice(1976, None), "age": 10}] = 0
    with pytest.raises(bm.DataError, match=r"three years.*age 10"):
        DirectExtrapolation().fit(rates)
