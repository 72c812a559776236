"""The figures of docs/smoking.md. Run ``python -m benchmarks.smoking`` with BAYESMORT_DATA set."""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayesmort as bm
from bayesmort.evaluation.backtesting import backtest
from bayesmort.smoking import LungCancer, SmokingAdjusted, age_standardised, attributable_fraction
from tests.models.smoking.countries import COUNTRIES, country
from tests.support import ignoring_data_warnings, population

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "lung-cancer.png"
SEXES = ("female", "male")


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def fractions(folder):
    ages, rows = (50, 60, 70, 80), []
    for name in COUNTRIES:
        data, lung = country(folder, name)
        other, every = attributable_fraction(lung), attributable_fraction(lung, all_causes=data)
        overall = age_standardised(every, standard=data["deaths"].isel(year=-1))
        for sex in SEXES:
            for year in lung["year"].values[[0, -1]]:
                values = [*other.sel(sex=sex, year=year, age=list(ages)).values]
                values.append(overall.sel(sex=sex, year=year).item())
                rows.append([name, sex, year, *(f"{value:.1%}" for value in values)])
    table(["", "sex", "year", "50-54", "60-64", "70-74", "80+", "all deaths"], rows)


def projections(folder):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    rows = []
    for name, ax in zip(COUNTRIES, axes, strict=True):
        data, lung = country(folder, name)
        published, sampled = (
            LungCancer(bayesian=bayesian).project(lung, until=2060, seed=1, progress=False)
            for bayesian in (False, True)
        )
        old = bm.select(lung, ages=(45, None))
        observed = age_standardised(old["rate"], standard=old["exposure"].isel(year=-1))
        e0 = [
            model.fit(data).forecast(until=2050, jump_off="observed", uncertainty="none")
            for model in (bm.classical.LeeCarter(), SmokingAdjusted(lung=lung))
        ]
        for sex, colour in zip(SEXES, ("C1", "C0"), strict=True):
            one, many = published.sel(sex=sex, sample=0), sampled.sel(sex=sex)
            low, high = np.quantile(many["standardised_rate"] * 1e5, [0.1, 0.9], axis=0)
            ax.fill_between(many["year"], low, high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(one["year"], one["standardised_rate"] * 1e5, color=colour, label=sex)
            ax.plot(old["year"], observed.sel(sex=sex) * 1e5, ".", color=colour, markersize=4)
            peak = "before the data"
            if one["peak_year"].notnull():
                first, last = np.nanquantile(many["peak_year"], [0.1, 0.9])
                peak = f"{one['peak_year'].item():.0f} ({first:.0f}-{last:.0f}), "
                peak += f"{one['peak_rate'].item() * 1e5:.0f} per 100,000"
            expectancies = (f"{x.life_expectancy(year=2050).sel(sex=sex).item():.1f}" for x in e0)
            rows.append([name, sex, f"{one['drift'].item():+.1%}", peak, *expectancies])
        ax.set(title=name, ylim=(0, 360))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Lung-cancer deaths per 100,000, ages 45+")
    axes[1].legend(frameon=False)
    figure.savefig(IMAGE, dpi=110)
    table(["", "sex", "drift", "peak", "e0 in 2050, Lee-Carter", "adjusted"], rows)


def scotland(folder):
    _, lung = country(folder, "Scotland")
    data = bm.select(population(folder, "GBR_SCO"), sex=SEXES, years=(1992, 2019), max_age=100)
    models = {
        "Lee-Carter": bm.classical.LeeCarter(),
        "adjusted": SmokingAdjusted(lung=lung),
        "adjusted, Bayesian lung cancer": SmokingAdjusted(
            lung=lung, projection=LungCancer(bayesian=True)
        ),
    }
    options = {"jump_off": "observed", "samples": 500, "seed": 1, "workers": 1, "progress": False}
    result = backtest(models, bm.abridge(data), origins=[2006, 2008, 2010], horizon=9, **options)
    assert result.failures.empty, result.failures
    summary = result.summary("sex").droplevel("jump_off")
    rows = []
    for sex in SEXES:
        for name in models:
            e0, rate = (summary.loc[name, measure, sex] for measure in ("e0", "log_rate"))
            scores = [f"{e0.mae:.2f}", f"{e0.bias:+.2f}", f"{e0.crps:.2f}", f"{e0.cover_80:.0%}"]
            rows.append([sex, name, *scores, f"{rate.crps:.3f}"])
    header = ["e0 error", "bias", "CRPS", "in 80% interval", "CRPS of log rates"]
    table(["sex", "model", *header], rows)


if __name__ == "__main__":
    for part in (fractions, projections, scotland):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with ignoring_data_warnings():
                part(Path(os.environ["BAYESMORT_DATA"]))
