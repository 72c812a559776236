"""P-splines on a grid of years and ages (Currie, Durban and Eilers 2004), on plain arrays.

A grid with one year or one age gives the one-dimensional smoother.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, optimize, special

from bayesmort.grid import Array
from bayesmort.smoothing.splines import difference_penalty

_LOG_PENALTY = (-4.0, 8.0)  # the range searched, in powers of ten
_RIDGE = 1e-6  # keeps the system solvable where a whole age has no deaths


@dataclass(frozen=True)
class PSplineFit:
    """The coefficients for one pair of penalties, with their sampling distribution."""

    problem: "PSplineProblem"
    penalties: tuple[float, float]
    coefficients: Array
    factor: Array  # lower Cholesky factor of the penalised information
    deviance: float
    dimension: float

    @property
    def values(self) -> Array:
        return self.problem.surface(self.coefficients)

    @property
    def bic(self) -> float:
        cells = self.problem.known.sum()
        misfit = self.deviance
        if self.problem.exposure is None:
            misfit = cells * np.log(self.deviance / cells + 1e-20)
        return float(misfit + np.log(cells) * self.dimension)

    def draws(self, z: Array) -> Array:
        """Coefficients from their normal approximation, given standard normal rows."""
        variance = 1.0
        if self.problem.exposure is None:
            variance = self.deviance / max(self.problem.known.sum() - self.dimension, 1)
        errors = linalg.solve_triangular(self.factor, z.T, lower=True, trans="T").T
        return self.coefficients + np.sqrt(variance) * errors


@dataclass(frozen=True)
class PSplineProblem:
    """Smooth ``response[year, age]``: Poisson counts if `exposure` is given, else Gaussian.

    NaN cells carry no weight. `orders` and penalties are for years, then ages.
    """

    response: Array
    exposure: Array | None
    year_basis: Array
    age_basis: Array
    orders: tuple[int, int] = field(default=(2, 2))

    @cached_property
    def known(self) -> Array:
        known = np.isfinite(self.response)
        return known if self.exposure is None else known & (self.exposure > 0)

    @cached_property
    def _roughness(self) -> tuple[Array, Array]:
        years, ages = self.year_basis.shape[1], self.age_basis.shape[1]
        return (
            np.kron(difference_penalty(years, self.orders[0]), np.eye(ages)),
            np.kron(np.eye(years), difference_penalty(ages, self.orders[1])),
        )

    def surface(self, coefficients: Array) -> Array:
        shape = (*coefficients.shape[:-1], self.year_basis.shape[1], self.age_basis.shape[1])
        return self.year_basis @ coefficients.reshape(shape) @ self.age_basis.T

    def _information(self, weights: Array) -> Array:
        """``B' W B`` without forming the Kronecker basis ``B``."""
        years, ages = self.year_basis, self.age_basis
        by_year = (ages.T * weights[:, None, :]) @ ages
        blocks = np.tensordot(years[:, :, None] * years[:, None, :], by_year, (0, 0))
        return blocks.transpose(0, 2, 1, 3).reshape(2 * [years.shape[1] * ages.shape[1]])

    def solve(self, penalties: tuple[float, float], start: Array | None = None) -> PSplineFit:
        """Penalised iteratively reweighted least squares, from the surface `start`."""
        y = np.where(self.known, self.response, 0)
        exposure = np.where(self.known, 1 if self.exposure is None else self.exposure, 0)
        penalty = penalties[0] * self._roughness[0] + penalties[1] * self._roughness[1]
        penalty += _RIDGE * np.eye(len(penalty))
        eta = np.log((abs(y) + 0.5) / (exposure + 1)) if start is None else start
        for _ in range(100):
            weights = exposure * np.exp(eta) if self.poisson else exposure
            target = weights * eta + y - weights if self.poisson else y
            information = self._information(weights)
            factor = linalg.cholesky(information + penalty, lower=True, check_finite=False)
            score = (self.year_basis.T @ target @ self.age_basis).ravel()
            coefficients = linalg.cho_solve((factor, True), score, check_finite=False)
            previous, eta = eta, self.surface(coefficients)
            if not self.poisson or abs(eta - previous)[self.known].max(initial=0) < 1e-5:
                break
            eta = np.minimum(eta, previous + 3)  # a full step can overflow where deaths are few
        if self.poisson:
            deviance = 2 * special.kl_div(y, exposure * np.exp(eta)).sum()
        else:
            deviance = (exposure * (y - eta) ** 2).sum()
        inverse = linalg.lapack.dpotri(factor, lower=True)[0]
        dimension = (
            2 * np.vdot(np.tril(inverse), information) - inverse.diagonal() @ information.diagonal()
        )
        return PSplineFit(self, penalties, coefficients, factor, deviance, dimension)

    @property
    def poisson(self) -> bool:
        return self.exposure is not None

    def select(self) -> PSplineFit:
        """The fit with the lowest BIC: the best of a coarse grid, then refined."""
        free = np.array([self.year_basis.shape[1] > 1, self.age_basis.shape[1] > 1])
        best = self.solve((1.0, 1.0))

        def bic(powers: Array) -> float:
            nonlocal best
            penalties = np.ones(2)
            penalties[free] = 10.0 ** np.asarray(powers)
            fit = self.solve((penalties[0], penalties[1]), best.values)
            best = fit if fit.bic < best.bic else best
            return fit.bic

        if free.any():
            grid = np.arange(-1.0, 8, 3 if free.all() else 1)
            start = np.array(min(product(grid, repeat=free.sum()), key=bic))  # type: ignore[arg-type]
            simplex = np.vstack([start, start + np.eye(start.size)])
            options = {"xatol": 0.1, "fatol": 0.1, "initial_simplex": simplex}
            bounds = [_LOG_PENALTY] * start.size
            optimize.minimize(bic, start, method="Nelder-Mead", bounds=bounds, options=options)
        return best

    def extended(self, year_basis: Array) -> "PSplineProblem":
        """The same data on a longer basis, with the added years missing."""
        padding = ((0, len(year_basis) - len(self.response)), (0, 0))
        return replace(
            self,
            response=np.pad(self.response, padding, constant_values=np.nan),
            exposure=None if self.exposure is None else np.pad(self.exposure, padding),
            year_basis=year_basis,
        )
