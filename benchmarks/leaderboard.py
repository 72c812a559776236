"""Rebuild the tables and the picture of docs/accuracy.md: ``make leaderboard``.

Finished cases are kept in out/cache, so an interrupted run resumes. Empty that folder after
changing a model.
"""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd

import bayesmort as bm
from benchmarks.common import ROOT, hmd, markdown, publish

TWELVE = "GBRTENW DNK SWE FRATNP ITA JPN_JMD NLD USA ESP NOR CHE DEUTW"
UNTOUCHED = "AUT BEL PRT GBR_SCO HUN"
ORIGINS = [1985, 1990, 1995, 2000, 2005]
BEST, ALONE = "**Dynamic improvement**", "Dynamic improvement, no reference"
LC, LL = "Classical Lee-Carter", "Classical Li-Lee"

classical = bm.classical
# name: model, whether it gets the reference or which of its populations, jump-off rules
HEADLINE = {
    BEST: (bm.DynamicImprovement(), True, ["fitted"]),
    ALONE: (bm.DynamicImprovement(), False, ["fitted"]),
    LC: (classical.LeeCarter(), False, ["observed", "fitted"]),
    LL: (classical.LiLee(), True, ["observed"]),
}
RIVALS = bm.Ensemble(
    members={"default": bm.DynamicImprovement(), LC: classical.LeeCarter(), LL: classical.LiLee()}
)
PERIODS = bm.Ensemble(members={f"{n} years": bm.DynamicImprovement(window=n) for n in (20, 30)})
OTHERS = {
    "Lee-Carter": (bm.LeeCarter(), False, ["smoothed"]),
    "ROMI": (bm.ROMI(), False, ["fitted"]),
    "ROMI with a reference": (bm.ROMI(), ["SWE", "FRATNP", "ITA", "JPN_JMD"], ["fitted"]),
    "Linear link": (bm.LinearLink(), False, ["smoothed"]),
    "Classical TOPALS": (classical.TOPALS(), True, ["fitted"]),
    "Li-Lee": (bm.LiLee(), True, ["smoothed"]),
    "Co-integrated Lee-Carter": (bm.CointegratedLeeCarter(), True, ["smoothed"]),
    "Classical co-integrated Lee-Carter": (classical.CointegratedLeeCarter(), True, ["observed"]),
    "Product-ratio": (classical.ProductRatio(), True, ["observed"]),
    "Direct extrapolation": (classical.DirectExtrapolation(), False, ["observed"]),
    "Renshaw-Haberman": (bm.RenshawHaberman(), False, ["fitted"]),
    "Age-period-cohort": (bm.AgePeriodCohort(), False, ["smoothed"]),
    "Cairns-Blake-Dowd, ages 55 and over": (bm.CairnsBlakeDowd(), False, ["smoothed"]),
    "TOPALS": (bm.TOPALS(), False, ["fitted"]),
    "TOPALS variant 2": (classical.TOPALSVariants(), True, ["fitted"]),
    "P-spline": (classical.PSpline(), False, ["fitted"]),
    "Target improvement": (classical.TargetImprovement(), False, ["fitted"]),
    "Ensemble of the default, classical Lee-Carter and Li-Lee": (RIVALS, True, ["smoothed"]),
    "Ensemble of the default on 20 and 30 years": (PERIODS, True, ["fitted"]),
}


def group(codes):
    parts = {
        code: bm.select(hmd(code), sex=["female", "male"], max_age=95) for code in codes.split()
    }
    return bm.combine(parts).sel(year=slice(1956, 2019))


def scored(entries, data, reference, origins):
    """One Backtest for all of `entries`."""
    results = []
    for name, (model, borrows, rules) in entries.items():
        print(name, origins, flush=True)
        chosen = reference.sel(population=borrows) if isinstance(borrows, list) else reference
        results.append(
            bm.backtest(
                {name: model},
                bm.select(data, ages=(55, None)) if isinstance(model, bm.CairnsBlakeDowd) else data,
                reference=chosen if borrows else None,
                origins=origins,
                window=30,
                horizon=20,
                jump_off=rules,
                samples=300,
                method="laplace",
                draws=75,
                seed=1,
                workers=2,
                cache=ROOT / "out" / "cache",
                progress=False,
            )
        )
    return joined(results)


def joined(results):
    tables = ("scores", "pit", "failures", "warnings")
    return replace(results[0], **{x: pd.concat([getattr(r, x) for r in results]) for x in tables})


def show(value, form):
    return "" if pd.isna(value) else format(value, form)


def leaderboard(result):
    wide = result.summary().unstack("measure").sort_values(("crps", "e0"))
    columns = {
        "CRPS e0": (("crps", "e0"), ".3f"),
        "MAE e0": (("mae", "e0"), ".2f"),
        "bias e0": (("bias", "e0"), "+.2f"),
        "e0 in 80%": (("cover_80", "e0"), ".0%"),
        "e0 in 95%": (("cover_95", "e0"), ".0%"),
        "CRPS e65": (("crps", "e65"), ".3f"),
        "CRPS log m": (("crps", "log_rate"), ".3f"),
        "log m in 95%": (("cover_95", "log_rate"), ".1%"),
        "failed fits": (("failed", "e65"), ".0f"),
    }
    rows = [
        [*name, *(show(row[key], form) for key, form in columns.values())]
        for name, row in wide.iterrows()
    ]
    return markdown(["model", "jump-off", *columns], rows, labels=2)


def by(result, column):
    """The e0 scores of the headline models, each with its first jump-off rule."""
    table = result.summary(column).xs("e0", level="measure").sort_index()
    return {name: table.loc[name, rules[0]] for name, (_, _, rules) in HEADLINE.items()}


def coverage(result):
    tables, rows = by(result, "horizon"), []
    sexes = by(result, "sex")
    for name, table in tables.items():
        cells = [table.loc[h] for h in (1, 5, 10, 15, 20)] + [
            sexes[name].loc[s] for s in ("female", "male")
        ]
        rows.append([name, *(f"{c.cover_80:.0%}, {c.cover_95:.0%}" for c in cells)])
    return markdown(["model", "1 year", "5", "10", "15", "20", "women", "men"], rows)


def losses(result):
    cases = pd.DataFrame(
        {name: t["crps"] for name, t in by(result, ["population", "sex", "origin"]).items()}
    )
    cases["bias"] = by(result, ["population", "sex", "origin"])[BEST]["bias"]
    cases["behind"] = cases[BEST] - cases[[LC, LL]].min(axis=1)
    rows = [
        [*case, f"{row[BEST]:.2f}", f"{row['bias']:+.2f}", f"{row[LC]:.2f}", f"{row[LL]:.2f}"]
        for case, row in cases.nlargest(8, "behind").iterrows()
    ]
    counts = [int((cases[BEST] > cases[other]).sum()) for other in (LC, LL)]
    header = ["population", "sex", "origin", "CRPS e0", "its bias", "Lee-Carter", "Li-Lee"]
    sentence = f"Of {len(cases)} cases it loses {counts[0]} to Lee-Carter, {counts[1]} to Li-Lee."
    return f"{sentence} The worst:\n\n{markdown(header, rows, labels=3)}"


def picture(result):
    chosen = result.scores.query(
        "model in [@BEST, @LC, @LL] and (model == @BEST or jump_off == 'observed')"
    )
    shown = replace(result, scores=chosen.assign(model=chosen["model"].str.strip("*")))
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    bm.plots.skill(shown, measure="e0", ax=axes[0])
    bm.plots.calibration(shown, measure="e0", ax=axes[1])
    figure.savefig(ROOT / "docs" / "images" / "accuracy.png", dpi=90)


def main():
    warnings.simplefilter("ignore", bm.DataWarning)  # failed fits are counted in the tables
    twelve = group(TWELVE)
    headline = scored(HEADLINE, twelve, twelve, ORIGINS)
    publish("accuracy.md", "coverage", coverage(headline))
    publish("accuracy.md", "losses", losses(headline))
    publish("accuracy.md", "leaderboard", leaderboard(headline))
    picture(headline)
    publish("accuracy.md", "slowdown", leaderboard(scored(HEADLINE, twelve, twelve, [2010])))
    publish(
        "accuracy.md", "untouched", leaderboard(scored(HEADLINE, group(UNTOUCHED), twelve, ORIGINS))
    )
    results = [headline]
    for name, entry in OTHERS.items():
        results.append(scored({name: entry}, twelve, twelve, ORIGINS))
        publish("accuracy.md", "leaderboard", leaderboard(joined(results)))


if __name__ == "__main__":
    main()
