"""What guides the sampler through the model of lung cancer: the published regression."""

import numpy as np
import xarray as xr

from bayesmort.models.bayesian.likelihoods import Poisson
from bayesmort.models.bayesian.processes import Constrained, TermScores
from bayesmort.models.smoking.age_period_cohort import (
    birth_years,
    cohort_weights,
    log_surface,
    regression,
)


class LungGuides:
    """The regression, with its cohort effects split by weighted least squares.

    Any ``gamma`` adds ``in_levels @ gamma`` to each age's level and ``in_trend @ gamma`` to the
    trend over `time`, and leaves ``in_cells @ gamma`` in the raveled cells.
    """

    def __init__(self, lung: xr.Dataset, pin: int | None) -> None:
        rough = regression(lung, pin=pin).reindex(age=lung["age"].values, method="nearest")
        eta, gamma = log_surface(rough, rough["k"], rough["gamma"]), rough["gamma"].values
        near, (years, ages) = Poisson(lung).linearise(eta), eta.shape
        self.cohorts, self.time = rough["cohort"].values, np.arange(years) - (years - 1) / 2

        cells = cohort_weights(birth_years(lung["year"], lung["age"]), self.cohorts).values
        cells, weight = cells.reshape(-1, gamma.size), near.curvature.values.reshape(-1, 1)
        lines = np.column_stack([np.tile(np.eye(ages), (years, 1)), self.time.repeat(ages)])
        absorbed = np.linalg.lstsq(weight**0.5 * lines, weight**0.5 * cells)[0]
        self.in_levels, self.in_trend = absorbed[:-1], absorbed[-1]
        self.in_cells = cells - lines @ absorbed

        mean = rough["k"].mean()
        self.terms = {
            "level": near.guide(rough["a"] + mean + self.in_levels @ gamma),
            "period": near.guide(rough["k"] - mean + self.in_trend @ gamma * self.time),
        }
        self._information = self.in_cells.T @ (weight * self.in_cells)
        self._score = self._information @ gamma + near.slope.values.ravel() @ self.in_cells

    def scores(self, prior: Constrained) -> TermScores:
        """Coordinates for ``gamma``."""
        basis = prior.basis
        return TermScores.of(prior, self._score @ basis, basis.T @ self._information @ basis)
