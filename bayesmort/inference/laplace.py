"""Draws from the normal approximation at the posterior mode."""

import numpy as np

from bayesmort.errors import ConvergenceWarning, warn
from bayesmort.grid import Array
from bayesmort.inference.density import Density
from bayesmort.inference.settings import Sampler
from bayesmort.inference.stock import StockDensity
from bayesmort.inference.whitening import Mode


def normal_draws(
    density: Density | StockDensity, mode: Mode, sampler: Sampler, thin: int
) -> tuple[Array, dict[str, Array]]:
    """A row for each draw, and the statistics. Independent draws need no thinning."""
    settled = mode.distance < 1
    if not settled or not _rounded(density, mode):
        fault = (
            "The posterior has a peak or an edge at its mode"
            if settled
            else "The search for the posterior mode did not settle"
        )
        warn(
            f"{fault}, so the normal approximation is not to be trusted. Use method='nuts'.",
            ConvergenceWarning,
        )
    shape = (sampler.chains, sampler.draws)
    z = np.random.default_rng(sampler.seed).standard_normal((np.prod(shape), mode.point.size))
    return mode.spread(z), {"diverging": np.zeros(shape, dtype=bool)}


def _rounded(density: Density | StockDensity, mode: Mode) -> bool:
    """Whether the curvature at the mode still roughly holds a standard deviation away.

    It does not at a kink, such as a Laplace prior's, where it depends on the step that measures it.
    Up to 16 elements of each variable are tried.
    """
    places = density.graphs.point(np.arange(mode.point.size)).values()
    some = np.concatenate([x.ravel()[:: x.size // 16 + 1] for x in places]).astype(int)
    top, steps = density(mode.point)[0], np.diag(1 / np.linalg.norm(mode.factor, axis=1))[some]
    falls = (2 * top - density(mode.point + x)[0] - density(mode.point - x)[0] for x in steps)
    return all(0.1 < fall < 10 for fall in falls)  # 1 for a normal density
