"""What guides the sampler through Cairns-Blake-Dowd: each year's own line."""

import numpy as np
import xarray as xr

from bayesmort.models.bayesian.guides import Guides
from bayesmort.models.bayesian.likelihoods import Likelihood


def line_guides(likelihood: Likelihood, x: xr.DataArray) -> Guides:
    """For the level ``k1`` and the slope ``k2`` over `x`, by Newton steps from the mean line."""
    line = np.polyfit(x, likelihood.lee_carter()["a"], 1)
    slope, level = (xr.full_like(likelihood.data["year"], value, float) for value in line)
    for _ in range(20):
        # Steps on level and slope are independent around the mean age at death.
        near = likelihood.linearise(level + slope * x)
        centre = float((near.curvature * x).sum() / near.curvature.sum())
        turn = (near.guide(slope, x - centre).estimate - slope).clip(-0.02, 0.02)
        level += (near.guide(level).estimate - level).clip(-1, 1) - turn * centre
        slope += turn
    return {"k1": near.guide(level), "k2": near.guide(slope, x - centre)}
