"""How log mortality moves, at the knots of a spline over age.

For each sex the spline's values are

    theta(t) = baseline - long_run (t - T) + deviation(t) + one year's shocks,
    deviation(t) = R deviation(t - 1) - surplus(t - 1) + a level step,
    surplus(t) = persistence A surplus(t - 1) + a step in the pace,

where ``T`` is the origin and ``surplus`` is the improvement in excess of the long-run rate. ``A``
moves the surplus of adults up one year of age, with the cohort that has it. ``R`` lets
differences between neighbouring ages, and between men and women, fade.

The constants are round numbers; docs/accuracy.md says how they were chosen. Vectors run over the
women's knots and then the men's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from bayesmort.grid import Array
from bayesmort.smoothing.splines import difference_penalty, linear_basis

_KNOTS = np.array([0, 1, 8, 16, 22, 30, 40, 48, 55, 62, 69, 76, 83, 89, 96, 105.0])
_FADING = 0.05  # a year, of the differences between neighbouring knots and between the sexes


def knots_for(ages: Array) -> Array:
    """The standard knots that bracket these middle ages, the first year of life being 0."""
    first = np.searchsorted(_KNOTS, ages[0], "right") - 1
    return _KNOTS[first : max(np.searchsorted(_KNOTS, ages[-1] - 2), first) + 1]


def spline_basis(ages: Array, knots: Array) -> Array:
    """Natural cubic interpolation between the knots, level outside them. Infants stand apart."""
    if knots[0] == 0 and knots.size > 1:
        infant = (ages < 1)[:, None]
        return np.hstack([infant, ~infant * spline_basis(ages, knots[1:])])
    if knots.size == 1:
        return np.ones((ages.size, 1))
    return CubicSpline(knots, np.eye(knots.size), bc_type="natural")(ages.clip(*knots[[0, -1]]))


def usual_improvement(ages: Array) -> Array:
    """The long-run rate expected without a reference: 4% at birth, 2% for adults, none at 105."""
    return np.interp(ages, [0, 20, 75, 105], [0.04, 0.02, 0.02, 0.0])


@dataclass(frozen=True)
class Process:
    """The state is ``(deviation, surplus)``. Each factor turns standard normals into steps."""

    knots: Array
    sexes: int
    persistence: float

    @property
    def size(self) -> int:
        return self.sexes * self.knots.size

    def _by_age(self, ages: list[float], values: list[float]) -> Array:
        return np.interp(self.knots, ages, values)

    def over_age(self, sd: Array, reach: float, common: float = 0.0) -> Array:
        """A covariance whose correlation decays over `reach` years of age towards `common`."""
        decay = np.exp(-abs(np.subtract.outer(self.knots, self.knots)) / reach)
        return np.outer(sd, sd) * (common + (1 - common) * decay)

    def _for_sexes(self, covariance: Array, correlation: float, men: float = 1.0) -> Array:
        """With men's deviations `men` times women's, if both are there."""
        sd = np.array([1, men])[: self.sexes]
        between = correlation + (1 - correlation) * np.eye(self.sexes)
        return np.kron(np.outer(sd, sd) * between, covariance)

    @cached_property
    def transition(self) -> Array:
        knots, size = self.knots, self.size
        fading = linalg.block_diag(
            np.zeros(2 * [(knots < 8).sum()]), difference_penalty((knots >= 8).sum(), 1)
        )
        fading = np.kron(np.eye(self.sexes), fading)
        if self.sexes == 2:
            fading += np.kron([[0, 0], [-1, 1]], np.eye(knots.size))
        ageing = linear_basis(knots - self._by_age([20, 30], [0, 1]), knots)
        carried = self.persistence * np.kron(np.eye(self.sexes), ageing)
        return np.block([[np.eye(size) - _FADING * fading, -np.eye(size)], [0 * carried, carried]])

    @cached_property
    def pace_step(self) -> Array:
        """The step in the surplus that all ages and sexes share, per unit of ``pace_sigma``."""
        return np.append(np.zeros(self.size), np.tile(self._by_age([30, 60], [3, 1]), self.sexes))

    @cached_property
    def pattern_steps(self) -> Array:
        """Factor of the steps that differ by age and sex, per unit of ``pattern_sigma``."""
        level = self.over_age(self._by_age([30, 60], [0.03, 0.004]), 25, 0.2)
        surplus = self.over_age(self._by_age([30, 60, 90], [0.01, 0.004, 0.002]), 5, 0.1)
        blocks = self._for_sexes(level, 0.9, men=1.3), self._for_sexes(surplus, 0.7, men=1.3)
        return np.linalg.cholesky(linalg.block_diag(*blocks))

    @cached_property
    def year_shock(self) -> Array:
        """One year's shock to all ages and both sexes, per unit: it hits the old twice as hard."""
        return np.tile(self._by_age([55, 90], [1, 2]), self.sexes)

    @cached_property
    def pattern_shocks(self) -> Array:
        """Factor of one year's shocks that differ by age and sex, per unit of ``pattern_sigma``."""
        return np.linalg.cholesky(
            self._for_sexes(self.over_age(np.full(self.knots.size, 0.01), 50), 0.8)
        )

    def first_steps(self, years: int) -> Array:
        """Weights that make the first year's step in the surplus stand for all earlier ones."""
        weights = np.ones((years, 2 * self.size))
        weights[0, self.size :] = (1 - self.persistence**2) ** -0.5
        return weights

    def run(self, state: Array, steps: Array, years: int) -> tuple[list[Array], Array]:
        """The deviation in each year and the last state, from `state` and ``steps[year]``."""
        deviations = []
        for year in range(years):
            state = state @ self.transition.T + steps[year]
            deviations.append(state[..., : self.size])
        return deviations, state

    def state_covariances(self, years: int) -> list[Array]:
        """Of the state in each year, as `pattern_steps` cause it."""
        states = [np.zeros((2 * self.size, 2 * self.size))]
        for weights in self.first_steps(years):
            factor = weights[:, None] * self.pattern_steps
            states.append(self.transition @ states[-1] @ self.transition.T + factor @ factor.T)
        return states[1:]

    def pattern_covariance(self, years: int) -> Array:
        """Of ``[all thetas, last state]`` with the thetas, as the pattern causes it."""
        size = self.size
        covariance, cross = np.zeros((years * size, years * size)), np.zeros((2 * size, 0))
        for year, state in enumerate(self.state_covariances(years)):
            cross = np.hstack([self.transition @ cross, state[:, :size]])
            covariance[year * size : (year + 1) * size, : cross.shape[1]] = cross[:size]
        covariance = np.tril(covariance) + np.tril(covariance, -1).T
        return np.vstack(
            [
                covariance + np.kron(np.eye(years), self.pattern_shocks @ self.pattern_shocks.T),
                cross,
            ]
        )
