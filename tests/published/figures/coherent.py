"""Stoeldraijer (2019), chapters 2 and 4. The data are later vintages than the author had, and the
exposures of Finland and Ireland are reconstructed from their deaths and rates. Every forecast is
the central path, for each sex apart, on ages 0, 1-4, ..., 95+ and with the observed jump-off.
"""

from functools import cache

import bayesmort as bm
from bayesmort.models.coherent.classical import CointegratedLeeCarter, LiLee
from bayesmort.models.coherent.product_ratio import ProductRatio
from bayesmort.models.direct.model import DirectExtrapolation
from tests.published.figure import Row, Table
from tests.published.figures.lee_carter import SEVEN, central
from tests.support import population

TITLE, ORDER = "Coherent and direct forecasts", 40

REST_OF_WESTERN_EUROPE = ("AUT", "BEL", "DNK", "DEUTE", "FIN", "IRL", "PRT", "GBR_NP", "DEUTW")
NEIGHBOURS = ("DNK", "GBRTENW", "FIN", "FRATNP", "ITA", "NOR", "ESP", "SWE", "CHE", "DEUTW")
LI_LEE = {
    "female": [90.8, 90.2, 88.3, 89.4, 90.6, 89.8, 90.3],
    "male": [85.6, 86.0, 85.5, 85.6, 86.0, 86.1, 86.7],
}
COINTEGRATED = {
    "female": [91.1, 90.1, 88.0, 89.6, 90.4, 89.1, 90.3],
    "male": [85.7, 85.7, 84.7, 85.0, 85.5, 85.7, 86.1],
}
# By the last year of the base period
FUNCTIONAL = {
    2001: {
        "female": [89.1, 88.7, 88.3, 88.4, 89.0, 88.8, 89.0],
        "male": [82.2, 82.8, 82.6, 83.0, 83.0, 83.4, 83.3],
    },
    2006: {
        "female": [89.7, 89.2, 88.7, 89.0, 89.6, 89.3, 89.5],
        "male": [85.3, 85.6, 85.2, 85.8, 85.7, 85.8, 86.0],
    },
    2011: {
        "female": [90.2, 89.6, 88.8, 89.1, 90.1, 89.5, 89.9],
        "male": [87.0, 87.3, 87.0, 87.1, 87.5, 87.4, 87.7],
    },
}
FUNCTIONAL_MISSES = {
    2006: dict.fromkeys(
        [f"{code}, male" for code in SEVEN],
        "the men's forecast hinges on how often the common indexes are differenced: with "
        "`max_differences=1` its mean is 85.3, against the published 85.6. That setting is 1.4 "
        "years too low for 1970-2011, and which orders the thesis used is not known.",
    )
}
# e0 and e65 in 2030, then in 2050
DUTCH_DIRECT = {"female": [84.73, 22.32, 86.49, 23.68], "male": [81.23, 18.92, 83.26, 20.16]}
DUTCH_LI_LEE = {"female": [85.39, 22.74, 87.72, 24.50], "male": [82.05, 19.81, 85.02, 22.03]}


@cache
def group(folder, codes, last):
    cut = {"sex": ["female", "male"], "years": (1970, last), "max_age": 95}
    return bm.abridge(bm.combine({c: bm.select(population(folder, c), **cut) for c in codes}))


def table_a1(model, figures, tolerance, last=2011):
    def compute(folder):
        others = group(folder, REST_OF_WESTERN_EUROPE, last)
        fit = model.fit(group(folder, tuple(SEVEN), last), reference=others)
        e0 = central(fit, 2050).life_expectancy(year=2050)
        for sex, row in figures.items():
            for code, published in zip(SEVEN, row, strict=True):
                yield Row(
                    f"{code}, {sex}", published, e0.sel(population=code, sex=sex).item(), tolerance
                )

    return compute


def netherlands(model, figures):
    def compute(folder):
        others = group(folder, NEIGHBOURS, 2009) if model.takes_reference else None
        forecast = central(model.fit(group(folder, ("NLD",), 2009), reference=others), 2050)
        for sex, row in figures.items():
            for i, published in enumerate(row):
                year, age = (2030, 2050)[i // 2], (0, 65)[i % 2]
                ours = forecast.life_expectancy(age=age, year=year).sel(sex=sex).item()
                yield Row(f"e{age} in {year}, {sex}", published, ours, tolerance=0.4)

    return compute


WESTERN_EUROPE = "on the 16 populations of the group 'Western Europe'"
TABLES = [
    Table(
        "Table A.1 of chapter 4: Li-Lee, e0 in 2050",
        f"`classical.LiLee()` {WESTERN_EUROPE}, 1970-2011.",
        table_a1(LiLee(shocks="keep"), LI_LEE, 0.3),
        subject="Li-Lee",
    ),
    Table(
        "Table A.1 of chapter 4: co-integrated Lee-Carter, e0 in 2050",
        f"`classical.CointegratedLeeCarter()` {WESTERN_EUROPE}, 1970-2011.",
        table_a1(CointegratedLeeCarter(shocks="keep"), COINTEGRATED, 0.5),
        subject="Co-integrated Lee-Carter",
    ),
    *(
        Table(
            f"Table A.1 of chapter 4: coherent functional data, e0 in 2050 from {last}",
            f"`classical.ProductRatio()` {WESTERN_EUROPE}, 1970-{last}.",
            table_a1(ProductRatio(shocks="keep"), figures, 1.0, last),
            FUNCTIONAL_MISSES.get(last),
            subject="Product-ratio",
        )
        for last, figures in FUNCTIONAL.items()
    ),
    Table(
        "Table 2.5.1: direct extrapolation for the Netherlands",
        "`classical.DirectExtrapolation()`, 1970-2009.",
        netherlands(DirectExtrapolation(), DUTCH_DIRECT),
        subject="Direct extrapolation",
    ),
    Table(
        "Table 2.5.1: Li-Lee for the Netherlands",
        '`classical.LiLee(adjust="e0")`, 1970-2009, with the ten neighbours of section 2.2.2.',
        netherlands(LiLee(adjust="e0", shocks="keep"), DUTCH_LI_LEE),
        misses=dict.fromkeys(
            ["e0 in 2030, female", "e0 in 2050, female", "e65 in 2050, female"],
            "Dutch women's own index is close to a unit root, so the forecast hinges on its AR "
            "coefficient: 0.975 here, with a standard error of 0.034. Fixing it at 0.99 gives an "
            "e0 in 2050 of 87.92, and at 0.999 of 87.42. The thesis used Statistics Netherlands' "
            "data, and does not state its estimate or estimator.",
        ),
        subject="Li-Lee",
    ),
]
