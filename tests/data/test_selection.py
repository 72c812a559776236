import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.support import denmark


def test_bundled_data_are_whole_and_credited():
    data, rates = bm.datasets.denmark(), bm.datasets.united_states()
    assert dict(data["deaths"].sizes) == {"sex": 2, "year": 39, "age": 100}
    assert data["deaths"].sel(sex="male", year=1974, age=0) == 459
    assert np.isinf(data["age_width"][-1])
    assert "Statistics Denmark" in data.attrs["credit"]
    assert list(rates) == ["rate"]
    assert bm.life_table(rates)["qx"].sel(sex="male", year=1900, age=0) == pytest.approx(0.145957)
    assert "Social Security Administration" in rates.attrs["credit"]


def test_select_pools_an_open_group_and_keeps_the_labels():
    whole = denmark()
    part = bm.select(whole, sex="female", years=(1980, 1990), max_age=90)
    assert part["rate"].dims == ("year", "age")
    assert (part["sex"].item(), part.sizes["year"], part.attrs) == ("female", 11, whole.attrs)
    oldest = whole.sel(sex="female", year=1985, age=slice(90, None)).sum()
    assert part["rate"].sel(year=1985, age=90) == oldest["deaths"] / oldest["exposure"]
    assert np.isinf(part["age_width"][-1])
    assert bm.select(whole, ages=(55, 89), max_age=85)["age_width"][-1] == 5
    assert np.isinf(bm.select(bm.datasets.united_states(), max_age=100)["age_width"][-1])


def test_a_total_is_added_up_on_request():
    total = bm.select(denmark(), sex="total")
    np.testing.assert_allclose(total["deaths"], denmark()["deaths"].sum("sex"))
    with pytest.raises(bm.DataError, match="needs deaths and exposures"):
        bm.select(bm.datasets.united_states(), sex="total")


def test_abridging_keeps_deaths_and_life_expectancy():
    short = bm.abridge(denmark())
    assert short["age"].values[:4].tolist() == [0, 1, 5, 10]
    np.testing.assert_allclose(short["deaths"].sum("age"), denmark()["deaths"].sum("age"))
    rates = bm.select(bm.datasets.united_states(), years=(1950, None))
    assert abs(bm.life_expectancy(bm.abridge(rates)) - bm.life_expectancy(rates)).max() < 0.05


def test_combine_aligns_years_and_ages():
    group = bm.combine(
        {"old": denmark(years=(1974, 1980)), "new": bm.abridge(denmark(years=(1990, 2000)))}
    )
    assert group["rate"].dims == ("population", "sex", "year", "age")
    assert group["deaths"].sel(population="old", year=slice(1981, None)).isnull().all()
    expected = bm.abridge(denmark(years=(1974, 1980)))["deaths"]
    np.testing.assert_allclose(group["deaths"].sel(population="old", year=slice(1980)), expected)
    with pytest.raises(bm.DataError, match=r"different ages \(a 0-99\+; b 55-89\)"):
        bm.combine({"a": denmark(), "b": denmark(ages=(55, 89))})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sex": "femal"}, "Did you mean 'female'"),
        ({"population": "Sweden"}, "Unknown population 'Sweden'"),
        ({"years": (1900, 1950)}, "the data cover 1974-2012"),
        ({"years": 1990}, "must be a pair"),
    ],
)
def test_a_bad_selection_says_what_there_is(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.select(denmark(), **options)


def test_years_partly_outside_the_data_warn():
    with pytest.warns(bm.DataWarning, match="cover only 1974-2012"):
        assert bm.select(denmark(), years=(1965, 1990))["year"][0] == 1974


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("deaths", -1, "Negative deaths"),
        ("exposure", 0, "Deaths without any exposure"),
        ("exposure", np.inf, "Infinite"),
    ],
)
def test_an_impossible_cell_is_named(name, value, message):
    data = denmark().copy(deep=True)
    data[name].loc[{"sex": "male", "year": 1990, "age": 70}] = value
    with pytest.raises(bm.DataError, match=f"{message}.* at Denmark, male, year 1990, age 70"):
        bm.select(data)


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([2018, 20019], "20019 is not a whole number from 1500"),
        ([2018, 2018], "2018 is given twice"),
    ],
)
def test_bad_years_are_refused_before_a_grid_is_built(years, message):
    with pytest.raises(bm.DataError, match=message):
        bm.select(denmark(years=(2000, 2001)).assign_coords(year=years))


def test_a_handmade_dataset_gets_the_standard_form():
    deaths = xr.DataArray([[3.5, 1], [2, 1]], {"age": [61, 60], "year": [2003, 2000]})
    data = bm.select(xr.Dataset({"deaths": deaths, "exposure": deaths * 0 + 100}))
    assert data["year"].values.tolist() == [2000, 2001, 2002, 2003]
    assert data["rate"].sel(year=2003, age=61) == 0.035
    assert data["age_width"].values.tolist() == [1, 1]


def test_a_schedule_without_a_year_is_selected_and_abridged_like_one_year():
    year = denmark(years=(2000, 2000))
    schedule = year.isel(year=0, drop=True)
    expected = bm.abridge(bm.select(year, sex="male", max_age=90)).isel(year=0, drop=True)
    assert bm.abridge(bm.select(schedule, sex="male", max_age=90)).equals(expected)
    with pytest.raises(bm.DataError, match="no years to select"):
        bm.select(schedule, years=(2000, 2000))
