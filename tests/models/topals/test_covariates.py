import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.converters import balance_ratios, split_by_category
from tests.support import denmark

SHARES = {"low": 0.2, "medium": 0.5, "high": 0.3}


def test_the_open_category_balances_the_others():
    ratios = balance_ratios({"low": {50: 1.5, 90: 1}, "medium": 1, "high": None}, SHARES)
    assert_allclose(ratios.sel(category="high", knot=[50, 90]), [2 / 3, 1])


def test_ratios_to_a_reference_category_keep_their_proportions():
    ratios = balance_ratios({"low": 2, "medium": 1.5, "high": 1}, SHARES)
    assert_allclose(ratios.squeeze(), [2 / 1.45, 1.5 / 1.45, 1 / 1.45])


def test_two_covariates_add_up_at_every_age_of_every_draw():
    rates = denmark(years=(2011, 2012))["rate"] * xr.DataArray([1, 1.1, 0.9], dims="sample")
    shares = {"low": {20: 0.1, 80: 0.7}, "high": {20: 0.9, 80: 0.3}}
    once = split_by_category(rates, {"low": {20: 2, 80: 1.1}, "high": None}, shares)
    twice = split_by_category(once, {"yes": 2, "no": 1}, {"no": 0.75, "yes": 0.25}, dim="smoker")
    xr.testing.assert_allclose(
        0.25 * twice.sel(smoker="yes", drop=True) + 0.75 * twice.sel(smoker="no", drop=True), once
    )
    low = (0.1 + (rates["age"] - 20) / 100).clip(0.1, 0.7)
    total = low * once.sel(category="low") + (1 - low) * once.sel(category="high")
    assert abs(total - rates).max() < 1e-12
    assert_allclose((once.sel(category="low") / rates).sel(age=80), 1.1)


@pytest.mark.parametrize(
    ("ratios", "shares", "message"),
    [
        ({"a": 1, "b": None}, {"a": 0.5, "b": {0: 0.5, 40: 0.6}}, "add up to 1 at age 40"),
        ({"a": {0: 1, 60: 3}, "b": None}, {"a": 0.5, "b": 0.5}, "more than all deaths at age 60"),
        ({"low": 1, "medium": None, "high": None}, SHARES, "More than one"),
        ({"a": 1, "b": 1}, SHARES, "categories"),
        ([1, 2], SHARES, "dict by category"),
    ],
)
def test_impossible_assumptions(ratios, shares, message):
    with pytest.raises(bm.SettingsError, match=message):
        balance_ratios(ratios, shares)
