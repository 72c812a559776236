import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.converters import brass, heligman_pollard
from tests.support import denmark, ignoring_data_warnings

LAW = {"A": 6e-4, "B": 0.01, "C": 0.1, "D": 8e-4, "E": 12, "F": 22, "G": 4e-5, "H": 1.1}


def as_rates(q, first=0):
    return xr.DataArray(
        q / (1 - q / 2), {"age": first + np.arange(q.shape[-1])}, ["sample", "age"][-q.ndim :]
    )


def test_brass_recovers_its_parameters_for_each_draw():
    q = 5e-4 * np.exp(0.09 * np.arange(60))
    alive = np.cumprod(1 - q)
    alpha, beta = np.array([[0.3], [-0.2]]), np.array([[1.2], [0.9]])
    own = 1 / (1 + np.exp(2 * alpha) * ((1 - alive) / alive) ** beta)
    rates = as_rates(1 - own / np.insert(own[:, :-1], 0, 1, axis=1), 30)
    fit = brass(rates, as_rates(q, 30))
    assert_allclose([fit["alpha"], fit["beta"]], [alpha[:, 0], beta[:, 0]])
    assert_allclose(fit["rate"], rates)


def test_brass_uses_the_ages_after_a_missing_rate():
    rates, standard = (denmark(sex="female")["rate"].sel(year=y) for y in (2012, 1980))
    whole, holed = (
        bm.life_expectancy(brass(x, standard)["rate"])
        for x in (rates, rates.where(rates["age"] != 30))
    )
    assert abs(holed - whole) < 0.1


def test_heligman_pollard_recovers_its_parameters():
    a, b, c, d, e, f, g, h = LAW.values()
    x = np.arange(100.0)
    odds = a ** ((x + b) ** c) + g * h**x
    odds[1:] += d * np.exp(-e * np.log(x[1:] / f) ** 2)
    rates = as_rates(odds / (1 + odds))
    with pytest.warns(bm.DataWarning, match="leaves out the cells without deaths: age 7"):
        fit = heligman_pollard(rates.where(rates["age"] != 7, 0))
    assert_allclose([fit[name] for name in LAW], list(LAW.values()), rtol=1e-3)
    assert_allclose(fit["rate"], rates, rtol=1e-4)


@pytest.mark.parametrize("group", [bm.select, bm.abridge])
def test_both_keep_danish_life_expectancy(group):
    data = group(denmark(years=(2011, 2012)))
    with ignoring_data_warnings():
        law = heligman_pollard(data)
    for fit in (law, brass(data, denmark(years=(2000, 2010)).mean("year"))):
        assert fit["rate"].dims == data["rate"].dims
        assert_allclose(bm.life_expectancy(fit["rate"]), bm.life_expectancy(data), atol=1)


def test_too_little_to_fit():
    rates = denmark(sex="male", years=(2012, 2012))["rate"]
    with pytest.raises(bm.DataError, match="ages from 0"):
        heligman_pollard(rates.sel(age=slice(40, None)))
    with pytest.raises(bm.DataError, match=r"more than 8 .* year 2012"):
        heligman_pollard(rates.where(rates["age"] > 93, 0))
    with pytest.raises(bm.DataError, match="at least two"):
        brass(0 * rates, rates + 1e-5)
