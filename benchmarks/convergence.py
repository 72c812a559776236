"""Every PyMC model at its default settings on real data, by NUTS and by the normal approximation.

Rebuilds the table of docs/fitting.md: ``python -m benchmarks.convergence``.
"""

import warnings

import numpy as np

import bayesmort as bm
from benchmarks.common import ROOT, hmd, markdown, publish

FIVE, THREE = ["GBR_NP", "DNK", "SWE", "USA", "JPN_JMD"], ["GBRTENW", "NLD", "USA"]
SEVEN = ["FRATNP", "ITA", "NLD", "NOR", "ESP", "SWE", "CHE"]
BOTH = {"sex": ["female", "male"], "years": (1980, 2019)}
MEN = {"sex": "male", "years": (1980, 2019), "max_age": 100}
OLD = BOTH | {"ages": (55, 89)}
GROUP = {"sex": "female", "years": (1980, 2011), "max_age": 95}
STUDIES = [
    (bm.ROMI(), FIVE, BOTH),
    (bm.ROMI(core="linear"), FIVE, BOTH),
    (bm.LeeCarter(), FIVE, BOTH),
    (bm.DynamicImprovement(), THREE, MEN),
    (bm.LeeCarter(likelihood="negative-binomial"), THREE, MEN),
    (bm.LeeCarter(likelihood="binomial", smooth=True), THREE, MEN),
    (bm.LeeCarter(components=2), THREE, MEN),
    (bm.RenshawHaberman(), THREE, OLD),
    (bm.RenshawHaberman(cohort_response=True), THREE, OLD),
    (bm.AgePeriodCohort(), THREE, OLD),
    (bm.CairnsBlakeDowd(), THREE, OLD),
    (bm.LiLee(), SEVEN, GROUP),
    (bm.CointegratedLeeCarter(), THREE, GROUP),
    (bm.TOPALS(), THREE, MEN),
]


def row(model, codes, selection):
    data = bm.combine({code: bm.select(hmd(code), **selection) for code in codes})
    options = {"seed": 1, "progress": False, "workers": 2, "cache": ROOT / "out" / "cache"}
    fits = [model.fit(data, method=method, **options) for method in ("nuts", "laplace")]
    year, age = int(data["year"][-1]) + 20, int(data["age"][0])
    exact, rough = (
        fit.forecast(until=year, seed=1).life_expectancy(age=age, year=year) for fit in fits
    )
    shift = abs(rough.median("sample") - exact.median("sample")).max().item()
    width = (rough.std("sample") / exact.std("sample")).values
    found = fits[0].diagnose()
    what = f"{', '.join(codes)}; {' and '.join(np.atleast_1d(selection['sex']))}"
    cells = [
        f"`{model!r}`",
        what + ("; 55-89" if age else ""),
        f"{found.rhat:.3f}",
        f"{found.ess_bulk:.0f}",
    ]
    cells += [found.divergences, f"{shift:.2f}", f"{width.min():.2f}-{width.max():.2f}"]
    print(*cells, found.rhat_parameter, fits[0].failures, flush=True)
    return cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    header = ["model", "data", "R-hat", "ESS", "divergences", "Laplace: shift", "width"]
    publish(
        "fitting.md", "convergence", markdown(header, [row(*study) for study in STUDIES], labels=2)
    )
