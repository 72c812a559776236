"""De Beer (2012), *Smoothing and projecting age-specific probabilities of death by TOPALS*, and de
Beer, van der Gaag and Willekens (2007). The data are later vintages than the authors had, and the
2007 paper used Eurostat's. Germany is East and West added up, Japan comes from the Japanese
Mortality Database, and the exposures of Finland, Ireland and Luxembourg are reconstructed.
"""

from functools import cache

import numpy as np
import xarray as xr

import bayesmort as bm
from bayesmort import converters
from bayesmort.grid import age_coords
from bayesmort.models.schedules import to_scale
from bayesmort.models.topals.classical import TOPALS
from bayesmort.models.topals.variants import TOPALSVariants
from tests.published.figure import Row, Table
from tests.support import population

TITLE, ORDER = "TOPALS", 50

SEXES, SCENARIOS = ["male", "female"], ["baseline", "convergence", "acceleration"]
# Men's baseline, convergence and acceleration, then women's
E0_2060 = {
    "AUT": [86.6, 86.2, 90.7, 90.1, 89.8, 93.2],
    "BEL": [86.6, 85.6, 90.4, 90.7, 89.7, 93.3],
    "DNK": [82.5, 85.1, 90.2, 86.7, 89.2, 93.2],
    "FIN": [86.5, 85.1, 90.2, 89.7, 89.7, 93.3],
    "FRATNP": [86.7, 86.4, 91.1, 91.5, 91.0, 94.0],
    "DEU": [86.0, 85.9, 90.6, 89.7, 89.6, 93.2],
    "HUN": [73.9, 82.3, 89.5, 84.4, 87.8, 92.8],
    "IRL": [87.1, 85.8, 90.6, 90.5, 89.8, 93.4],
    "ITA": [87.5, 86.8, 91.1, 91.4, 90.6, 93.7],
    "NLD": [83.8, 85.9, 90.5, 87.4, 89.4, 93.1],
    "NOR": [85.9, 86.4, 90.7, 88.6, 89.8, 93.2],
    "PRT": [86.1, 85.2, 90.3, 90.5, 89.4, 93.1],
    "ESP": [85.9, 86.4, 91.0, 91.0, 90.5, 93.6],
    "SWE": [85.8, 86.5, 90.8, 89.2, 90.0, 93.4],
    "CHE": [87.8, 87.2, 91.3, 91.6, 90.7, 93.7],
    "GBR_NP": [86.2, 86.2, 90.9, 89.0, 89.6, 93.4],
}
WESTERN = tuple(code for code in E0_2060 if code != "HUN")
THREE = ("DEU", "ITA", "HUN")
# Men's TOPALS, Heligman-Pollard and Brass, then women's
ERRORS = {
    "AUT": [191, 184, 197, 223, 255, 232],
    "BEL": [157, 154, 164, 208, 248, 218],
    "DNK": [201, 190, 207, 232, 234, 271],
    "FIN": [334, 283, 343, 307, 319, 296],
    "FRATNP": [67, 136, 133, 95, 212, 135],
    "DEU": [91, 95, 117, 100, 176, 132],
    "HUN": [143, 433, 324, 232, 327, 302],
    "IRL": [275, 247, 297, 341, 306, 330],
    "ITA": [105, 108, 118, 106, 172, 112],
    "NLD": [148, 110, 222, 173, 192, 184],
    "NOR": [268, 268, 291, 360, 362, 350],
    "PRT": [128, 170, 200, 210, 214, 247],
    "ESP": [129, 131, 130, 106, 214, 142],
    "SWE": [188, 292, 221, 228, 298, 229],
    "CHE": [196, 217, 214, 274, 299, 282],
    "GBR_NP": [76, 91, 94, 90, 116, 117],
}
TOLERANCES = {"baseline": 0.6, "convergence": 0.8, "acceleration": 0.8}  # of e0, in years
CONVERGENCE = {"scenario": "convergence"}
# The first year, the options, and men's and women's figures for each of THREE
SENSITIVITY = {
    "baseline from 1966": (1966, {}, [83.7, 88.1, 85.4, 90.0, 72.8, 83.7]),
    "baseline from 1986": (1986, {}, [86.9, 90.0, 88.2, 91.7, 78.5, 86.7]),
    "random walk": (1976, {"projection": "random-walk"}, [87.3, 90.8, 88.7, 92.8, 70.5, 84.2]),
    "target 95": (1976, {"target_life_expectancy": 95}, [86.0, 88.5, 87.6, 90.7, 73.8, 84.1]),
    "target 110": (1976, {"target_life_expectancy": 110}, [87.1, 89.9, 88.8, 92.6, 74.1, 84.7]),
    "convergence from 1966": (1966, CONVERGENCE, [83.9, 88.4, 84.9, 89.5, 79.1, 86.2]),
    "convergence from 1986": (1986, CONVERGENCE, [86.6, 89.4, 87.3, 90.4, 83.2, 87.6]),
}

GROUPS = age_coords([0, 1, 11, 21, 31, 41, 51, 61, 71, 81], [1, *[10] * 8, np.inf])
TABLE_1 = {
    "EU15, male": [486, 19, 41, 93, 133, 313, 750, 1869, 5111, 22945],
    "EU15, female": [382, 15, 19, 32, 63, 163, 385, 953, 2996, 19968],
    "ITA, male": [477, 16, 44, 94, 118, 241, 651, 1779, 4922, 21361],
    "ITA, female": [423, 14, 20, 30, 56, 134, 326, 829, 2659, 17936],
    "NLD, male": [546, 22, 31, 59, 92, 245, 659, 1819, 5424, 25370],
    "NLD, female": [410, 15, 19, 30, 63, 195, 443, 1022, 3057, 19268],
}
TABLE_2 = {
    "ITA, male": [0.98, 0.83, 1.08, 1.01, 0.89, 0.77, 0.87, 0.95, 0.96, 0.93],
    "ITA, female": [1.11, 0.97, 1.02, 0.94, 0.88, 0.83, 0.85, 0.87, 0.89, 0.90],
    "NLD, male": [1.12, 1.15, 0.77, 0.63, 0.69, 0.78, 0.88, 0.97, 1.06, 1.11],
    "NLD, female": [1.07, 1.03, 0.98, 0.95, 1.00, 1.20, 1.15, 1.07, 1.02, 0.96],
}
TABLE_4 = {
    ("ITA", "male"): [0.6, 0.3, 0.3, 0.9, 0.9, 0.4, 0.3, 0.3, 0.5, 0.6],
    ("ITA", "female"): [0.6, 0.3, 0.4, 0.7, 0.5, 0.4, 0.4, 0.3, 0.3, 0.6],
    ("NLD", "male"): [0.5, 0.3, 0.5, 0.75, 0.75, 0.6, 0.5, 0.5, 0.7, 0.75],
    ("NLD", "female"): [0.5, 0.2, 0.4, 0.6, 0.75, 0.75, 0.75, 0.7, 0.7, 0.8],
}
TABLE_5 = [[83.6, 83.8, 85.0], [88.8, 87.2, 89.5], [80.2, 83.2, 81.2], [83.6, 86.2, 82.7]]
KNOTS_2007 = [0, 5, 15, 25, 35, 45, 55, 65, 75, 90]


@cache
def countries(folder):
    def one(code):
        parts = [population(folder, c) for c in (["DEUTE", "DEUTW"] if code == "DEU" else [code])]
        parts = [x[["deaths", "exposure"]].sel(sex=SEXES, year=slice(1966, 2006)) for x in parts]
        total = sum(part.drop_vars("population", errors="ignore") for part in parts)
        return total.assign_coords(age_coords(range(111), [*[1] * 110, np.inf]))

    return bm.combine({code: one(code) for code in (*E0_2060, "JPN_JMD", "LUX")})


def in_2060(folder, codes, first=1976, **options):
    paper = {"best_practice": "JPN_JMD", "target_life_expectancy": 99.6, "shocks": "keep"}
    data = countries(folder).sel(year=slice(first, 2006))
    group = () if options.get("scenario", "baseline") == "baseline" else WESTERN
    fit = TOPALS(**paper | options).fit(
        data.sel(population=list(codes)), reference=data.sel(population=[*group, "JPN_JMD"])
    )
    return fit.forecast(until=2060, uncertainty="none").life_expectancy(year=2060)[0]


def scenario(name):
    def compute(folder):
        ours = in_2060(folder, E0_2060, scenario=name)
        for code, figures in E0_2060.items():
            for sex, published in zip(SEXES, figures[SCENARIOS.index(name) :: 3], strict=True):
                value = ours.sel(population=code, sex=sex).item()
                yield Row(f"{code}, {sex}", published, value, TOLERANCES[name])

    return compute


def sensitivity(folder):
    cells = [(code, sex) for code in THREE for sex in SEXES]
    for name, (first, options, figures) in SENSITIVITY.items():
        ours = in_2060(folder, THREE, first, **options)
        tolerance = TOLERANCES[options.get("scenario", "baseline")]
        for (code, sex), published in zip(cells, figures, strict=True):
            value = ours.sel(population=code, sex=sex).item()
            yield Row(f"{name}: {code}, {sex}", published, value, tolerance)


def target(folder):
    japan = bm.life_table(population(folder, "JPN_JMD"), year=2008)["mx"].sel(sex="female")
    scaled = converters.best_practice_target(japan, 99.6)
    ratio = to_scale(scaled, "probability") / to_scale(japan, "probability")
    yield Row("reduction of the death probabilities", 0.74, 1 - ratio.mean().item(), 0.01, digits=3)


@cache
def fit_errors(folder):
    """By method, the root mean square error of the log probabilities in 2006, times 1,000."""
    data = countries(folder).sel(year=2006, population=list(ERRORS))
    rates = bm.life_table(data)["mx"].sel(age=slice(109), sex=SEXES)
    sizes = data["exposure"].sum("age").where(data["population"] != "HUN", 0)
    average = converters.average_standard(rates, weights=sizes, on="probability")
    law = converters.heligman_pollard(average)["rate"]
    standard = converters.topals(average, law, on="probability")
    fits = {
        "TOPALS": converters.topals(rates, standard, on="probability"),
        "Heligman-Pollard": converters.heligman_pollard(rates)["rate"],
        "Brass": converters.brass(rates, standard)["rate"],
    }
    observed = to_scale(rates, "probability").where(rates > 0)
    return {
        name: 1000 * (np.log(to_scale(fitted, "probability") / observed) ** 2).mean("age") ** 0.5
        for name, fitted in fits.items()
    }


def goodness_of_fit(method):
    def row(label, published, ours):
        return Row(label, published, ours.item(), round(published / (2 * 110) ** 0.5, 1), digits=1)

    def compute(folder):
        errors = fit_errors(folder)
        column = list(errors).index(method)
        for i, sex in enumerate(SEXES):
            ours = errors[method].sel(sex=sex)
            published = {code: figures[3 * i + column] for code, figures in ERRORS.items()}
            yield row(f"mean of 16, {sex}", round(np.mean([*published.values()]), 1), ours.mean())
            for code in THREE:
                yield row(f"{code}, {sex}", published[code], ours.sel(population=code))

    return compute


def ratios_2007(folder):
    """The rates are printed as whole numbers and the ratios to two places; that sets the bound."""
    for name, figures in TABLE_2.items():
        own, standard = (
            xr.DataArray(TABLE_1[key], dims="age").assign_coords(GROUPS) / 1e5
            for key in (name, "EU15" + name[3:])
        )
        ours = converters.risk_ratios(own, standard, smoothing="averages").values
        rounding = ((own + 0.5e-5) / (standard - 0.5e-5) - own / standard).values + 0.005
        for knot, published, value, bound in zip(KNOTS_2007, figures, ours, rounding, strict=True):
            yield Row(f"{name}, knot {knot}", published, value, round(bound, 3), digits=3)


def education(folder):
    low = dict(zip(KNOTS_2007, [1, 1, 1, 1.5, 1.5, 1.5, 1.5, 1.3, 1.1, 1], strict=True))
    shares = {
        "low": {5: 1, 15: 0.5, 25: 0.2},
        "medium": {5: 0, 15: 0.5, 25: 0.5},
        "high": {15: 0, 25: 0.3},
    }
    high = converters.balance_ratios({"low": low, "medium": 1, "high": None}, shares)[2].values
    figures = [1, 1, 1, 0.7, 0.7, 0.7, 0.7, 0.8, 0.9, 1]
    for knot, published, ours in zip(KNOTS_2007, figures, high, strict=True):
        yield Row(f"knot {knot}", published, ours, tolerance=0.05)


def variants(folder):
    union = [*(code for code in WESTERN if code not in ("NOR", "CHE")), "LUX"]
    group = bm.select(countries(folder), population=union, years=(1985, 2003), max_age=99)

    def in_2050(code, sex, variant, **options):
        last = 2000 if code == "ITA" and variant != 2 else 2003
        data = group.sel(population=code, sex=sex, year=slice(last))
        model = TOPALSVariants(variant=variant, shocks="keep", **options)
        forecast = model.fit(data, reference=group.sel(sex=sex)).forecast(until=2050, samples=1)
        return forecast.life_expectancy(year=2050)

    trends = {(code, n): in_2050(code, SEXES, n) for code in ("ITA", "NLD") for n in (2, 3)}
    for ((code, sex), factors), figures in zip(TABLE_4.items(), TABLE_5, strict=True):
        changes = dict(zip(KNOTS_2007, factors, strict=True))
        ours = [in_2050(code, sex, 1, changes=changes, by=2050)]
        ours += [trends[code, n].sel(sex=sex) for n in (2, 3)]
        for variant, (published, value) in enumerate(zip(figures, ours, strict=True), 1):
            yield Row(
                f"variant {variant}: {code}, {sex}", published, value.item(), TOLERANCES["baseline"]
            )


PROJECTIONS, SMOOTHING = "TOPALS projections of 2012", "TOPALS smoothing and risk ratios"
FIT = "2012, Table 2: root mean square error of log probabilities in 2006, times 1,000"
TABLES = [
    Table(
        "2012, Tables 4 and 5: e0 in 2060, Baseline scenario",
        '`classical.TOPALS(best_practice="JPN_JMD", target_life_expectancy=99.6)`, 1976-2006, '
        "single ages, with Japan as reference. The target's age pattern is "
        "that of 2002-2006, since a forecast sees nothing after its origin; the paper's is 2008's.",
        scenario("baseline"),
        {
            "PRT, female": "Portugal's oldest ages differ in today's data: the risk ratios of 2006 "
            "at 90 and 100 are 1.06 and 0.98, against Table B.2's 1.19 and 1.09. Our phi is within "
            "0.001 of Table C.2 up to age 80 and lower above; with the table's phi we get 90.8."
        },
        subject=PROJECTIONS,
    ),
    Table(
        "2012, Tables 4 and 5: Convergence scenario",
        'The same with `scenario="convergence"`, and the 15 western countries in the reference.',
        scenario("convergence"),
        subject=PROJECTIONS,
    ),
    Table(
        "2012, Tables 4 and 5: Acceleration scenario",
        'The same with `scenario="acceleration"`.',
        scenario("acceleration"),
        {
            "HUN, male": "Hungary's oldest ages differ in today's data: the risk ratios of 2006 at "
            "90 and 100 are 1.06 and 1.01, against Table 1's 0.87 and 0.86, while those from 20 to "
            "80 agree within 0.06. This scenario lets the most men reach those ages."
        },
        subject=PROJECTIONS,
    ),
    Table(
        "2012, Table D.1: sensitivity of e0 in 2060",
        "Each row changes the first year, the projection or the target's e0 of a scenario in "
        "Tables 4 and 5, and is held to that scenario's tolerance.",
        sensitivity,
        dict.fromkeys(
            [
                f"{name}: HUN, {sex}"
                for name in ("baseline from 1966", "baseline from 1986", "random walk")
                for sex in SEXES
            ],
            "for Hungary, the oldest ages differ in today's data. Scaling them to the risk ratios "
            "of the paper's Table 1 closes 0.2 to 0.4 years of each gap. The cause of the rest is "
            "not known.",
        )
        | dict.fromkeys(
            [
                f"target {e0}: {cell}"
                for e0 in (95, 110)
                for cell in ("DEU, male", "DEU, female", "ITA, male")
            ],
            "for the targets of 95 and 110 in Germany and Italy, the cause is not known.",
        ),
        subject=PROJECTIONS,
    ),
    Table(
        "2012, section 6: the target",
        "`converters.best_practice_target` on Japanese women in 2008, for an e0 of 99.6.",
        target,
        subject=PROJECTIONS,
    ),
    Table(
        f"{FIT}: TOPALS",
        "`converters.topals` on ages 0-109 without those that had no deaths, for the 16 countries "
        "of Tables 4 and 5. The standard is the western average, smoothed by TOPALS against its "
        "Heligman-Pollard curve. The tolerance is the standard error of a root mean square of 110 "
        "normal errors, 6.7% of the published figure. A closer fit than the paper's misses too.",
        goodness_of_fit("TOPALS"),
        dict.fromkeys(
            ["DEU, male", "ITA, male", "DEU, female", "ITA, female", "HUN, female"],
            "the cause is not known.",
        ),
        subject=SMOOTHING,
    ),
    Table(
        f"{FIT}: Heligman-Pollard",
        "`converters.heligman_pollard`, with the data and the tolerance of TOPALS's fit.",
        goodness_of_fit("Heligman-Pollard"),
        dict.fromkeys(
            [f"{name}, {sex}" for name in ("mean of 16", "HUN") for sex in SEXES]
            + ["DEU, female", "ITA, female"],
            "all our fits are closer than the paper's. For Hungarian men, part of that is a hump "
            "in middle age, which our search allows: held below age 40, it gives 207. The cause "
            "of the rest is not known.",
        ),
        subject="Heligman-Pollard",
    ),
    Table(
        f"{FIT}: Brass",
        "`converters.brass`, with the data, the standard and the tolerance of TOPALS's fit.",
        goodness_of_fit("Brass"),
        dict.fromkeys(
            [f"{code}, {sex}" for code in THREE for sex in SEXES], "the cause is not known."
        ),
        subject="Brass",
    ),
    Table(
        "2007, Table 2: risk ratios from the rates of Table 1",
        '`converters.risk_ratios(smoothing="averages")`. The bounds follow from the rounding.',
        ratios_2007,
        subject=SMOOTHING,
    ),
    Table(
        "2007, Table 7: risk ratios of the highly educated, from eq. 30",
        "`converters.balance_ratios`. The paper prints one decimal.",
        education,
        subject=SMOOTHING,
    ),
    Table(
        "2007, Table 5: e0 in 2050 by variant",
        "`classical.TOPALSVariants`, 1985-2003, ages to 99+, with the EU15 less Greece as "
        "reference and Table 4's changes for variant 1. Italy ends in 2000 in variants 1 and 3. "
        "The tolerance is that of the 2012 Baseline scenario.",
        variants,
        dict.fromkeys(
            [f"variant 2: {code}, {sex}" for code, sex in TABLE_4]
            + ["variant 1: ITA, female", "variant 3: ITA, male", "variant 3: ITA, female"],
            "about 0.5 years of each gap is in the data: the observed e0 in the paper's table is "
            "0.4 to 0.6 below ours. The cause of the rest, up to 1.4 years, is not known.",
        ),
        subject="TOPALS variants of 2007",
    ),
]
