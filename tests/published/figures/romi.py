"""Bohk-Ewald and Rau (2017), with the set-up of their Table 3: the exponential core, ages 0-110+,
and forecast improvement held within 0.5% to 3.5%. Denmark converges to its reference over 20 years
unless a row says otherwise.

The women's fits for 1991-2011, on which the requirements rest, are sampled by NUTS. The others use
`method="laplace"`, which moves no figure below by more than 0.05.

Our intervals are a quarter to a half as wide as the paper's. Under eq. 20 their width comes from
`sigma`, the scatter of the smoothed improvement rates around each age's curve, which is 0.003 for
UK women in 1965-1990. The paper's intervals reach almost to both thresholds, which takes a `sigma`
of about 0.01; it prints neither that nor its smoothing parameters. Other readings of it fall short
too. By least squares, the scatter is under 0.005 with negative rates left in eq. 12 and infants
smoothed with the other ages, under 0.006 with a `floor` of 0.00001, and under 0.009 with a time
penalty of 10, far below BIC's.
"""

from dataclasses import replace
from functools import cache

import bayesmort as bm
from tests.published.figure import Row, Table
from tests.support import population

TITLE, ORDER = "ROMI", 20

NAMES = {"GBR_NP": "UK", "DNK": "Denmark"}
REFERENCES = {1990: ["SWE"], 2011: ["SWE", "FRATNP", "ITA", "JPN_JMD"]}  # Denmark's, by origin


@cache
def fitted(folder, code, sex, origin):
    data = bm.select(population(folder, code), sex=sex, years=(1965, origin))
    names = REFERENCES[origin] if code == "DNK" else []
    group = {name: population(folder, name) for name in names} or None
    sampler = {} if (sex, origin) == ("female", 1990) else {"method": "laplace", "draws": 250}
    return bm.ROMI(shocks="keep").fit(data, reference=group, seed=1, progress=False, **sampler)


@cache
def paths(fit, until=2011):
    return fit.forecast(until=until, samples=400, seed=1).life_expectancy()


def errors(folder, code, fit):
    """Of each path's e0 in 1991-2011."""
    happened = bm.select(population(folder, code), sex=fit.data["sex"].item(), years=(1991, 2011))
    return paths(fit) - bm.life_expectancy(happened)


def medians(folder):
    def miss(code, fit):
        return abs(errors(folder, code, fit).median("sample"))

    uk, denmark = (fitted(folder, code, "female", 1990) for code in NAMES)
    yield Row("UK women, mean absolute error", 0.16, miss("GBR_NP", uk).mean().item(), at_most=0.25)
    spline = miss("GBR_NP", bm.classical.PSpline().fit(uk.data)).mean().item()
    yield Row("the same for the P-spline forecast", 0.17, spline)
    alone = miss("DNK", replace(denmark, reference=None)).max().item()
    lee_carter = miss("DNK", bm.classical.LeeCarter(adjust="deaths").fit(denmark.data)).max().item()
    yield Row("Danish women, largest error: no reference", None, alone)
    yield Row("Lee-Carter, adjusted to deaths", None, lee_carter)
    faster = [replace(denmark, model=bm.ROMI(transition=years)) for years in (10, 5, 1)]
    for fit in (denmark, *faster):
        label, ours = f"with Sweden, `transition={fit.model.transition}`", miss("DNK", fit).max()
        yield Row(label, 0.81, ours.item(), at_most=min(alone, lee_carter))


def coverage(folder):
    published = {"female": [(100, 100), (91, 81)], "male": [(100, 100), (95, 95)]}
    for sex, figures in published.items():
        for code, shares in zip(NAMES, figures, strict=True):
            misses = errors(folder, code, fitted(folder, code, sex, 1990))
            for level, share in zip((95, 80), shares, strict=True):
                low, high = misses.quantile([0.5 - level / 200, 0.5 + level / 200], "sample")
                held = 100 * ((low <= 0) & (high >= 0)).mean().item()
                yield Row(f"{NAMES[code]}, {sex}, {level}% interval", share, held, digits=0)


def intervals(folder):
    cases = [("GBR_NP", 1990, 2000, (79, 82)), ("GBR_NP", 1990, 2011, (80, 86))]
    cases += [("GBR_NP", 2011, 2050, (86.39, 95.81)), ("DNK", 2011, 2050, (87.02, 95.06))]
    for code, origin, year, ends in cases:
        fit = fitted(folder, code, "female", origin)
        e0 = (paths(fit) if origin == 1990 else paths(fit, year)).sel(year=year)
        for level, published in zip((0.1, 0.9), ends, strict=True):
            label = f"{NAMES[code]}, {year}, {level:.0%} quantile"
            yield Row(label, published, e0.quantile(level).item())
    gain = e0.median() - bm.life_expectancy(fit.data, year=2011)
    yield Row("Denmark, median gain from 2011 to 2050", 8.6, gain.item())


TABLES = [
    Table(
        "Errors of median e0, 1991-2011",
        "Base period 1965-1990. The paper does not give its weights for the reference; with any of "
        "ours, the reference has to beat both no reference and Lee-Carter.",
        medians,
    ),
    Table(
        "Tables 1 and 2: percentage of the years 1991-2011 inside the interval",
        "As above.",
        coverage,
    ),
    Table(
        "80% intervals of women's e0",
        "The forecasts to 2050 start in 2011; Denmark's reference is Sweden, France, Italy "
        "and Japan.",
        intervals,
    ),
]
