"""No smoking-attributable fraction or projection of Stoeldraijer (2019) is compared here, for want
of its lung-cancer series. One date is. [Smoking](smoking.md) has results for Scotland and Germany.
"""

import pandas as pd

import bayesmort as bm
from bayesmort.smoking import age_standardised
from tests.published.figure import Row, Table

TITLE, ORDER = "Smoking", 70


def peak_of_men(folder):
    frame = pd.read_csv(folder / "lung" / "EW_ONS_broad_ages_1950_2016.csv")
    ages = {"Adults (15-44 yrs)": "15-44", "Old Adults I (45-64 yrs)": "45-64"}
    frame["age"] = frame["age_group"].map(ages | {"Old Adults II (> 64 yrs)": "65+"})
    frame = frame[frame["sex"] == "Males"].dropna(subset="age")
    frame = frame.rename(columns={"lung_deaths": "deaths", "population": "exposure"})
    men = bm.select(bm.read(frame[["year", "age", "deaths", "exposure"]]), years=(1950, 2009))
    rate = age_standardised(men["rate"], standard=men["exposure"].sel(year=2009))
    yield Row("Year of the men's maximum", 1975, float(rate.idxmax("year")), 2.5, digits=0)


TABLES = [
    Table(
        "Lung cancer in England & Wales",
        "Section 3.3 puts the peak of the rate, standardised on the population of 2009, around "
        "1975, which we read as rounded to five years. Ours is standardised over the ages 15-44, "
        "45-64 and 65+ only.",
        peak_of_men,
        subject="Standardised lung-cancer rate",
    )
]
