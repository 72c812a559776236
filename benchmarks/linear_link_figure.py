"""Draw docs/images/linear-link.png, after Figure 7 of Pascariu and others (2020).

Run ``BAYESMORT_DATA=<folder> python -m benchmarks.linear_link_figure`` in the project's root.
"""

import os
from pathlib import Path

from matplotlib.figure import Figure

from tests.published.figures.linear_link import COUNTRIES, figure_7
from tests.support import ignoring_data_warnings


def draw(folder, path):
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for ax, (code, name) in zip(axes.flat, COUNTRIES.items(), strict=True):
        with ignoring_data_warnings():
            both = figure_7(folder, code, samples=10_000)
        for rates, label, colour in zip(
            both, ("Lee-Carter", "Linear link"), ("#d55e00", "#0072b2"), strict=True
        ):
            low, median, high = rates.quantile([0.005, 0.5, 0.995], "sample")
            ax.fill_between(rates["age"], low, high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(rates["age"], median, color=colour, linewidth=1.2, label=label)
        ax.set(title=name, yscale="log", xlim=(0, 120))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].legend(frameon=False)
    figure.suptitle("Women in 2040: medians and 99% intervals")
    figure.supxlabel("Age")
    figure.supylabel("Death rate")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    draw(Path(os.environ["BAYESMORT_DATA"]), Path("docs/images/linear-link.png"))
