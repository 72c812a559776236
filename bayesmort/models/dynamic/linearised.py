"""The dynamic improvement model for one population's data, as a linear Gaussian problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.grid import Array, age_midpoints, has_counts
from bayesmort.models.dynamic.fine_structure import FineStructure
from bayesmort.models.dynamic.process import Process, knots_for, spline_basis, usual_improvement
from bayesmort.smoothing.decomposition import log_rates

TYPICAL = {"pace_sigma": 0.0015, "pattern_sigma": 1.0, "year_sigma": 0.01}

_BETWEEN_POPULATIONS, _WITHOUT_REFERENCE = 0.002, 0.005  # deviations of the long-run rate
_RECENT_YEARS = 5


@dataclass(frozen=True)
class LinearisedModel:
    """The priors of the terms that have no scale to estimate, and the data's Gaussian summary.

    A row of *results* is ``[theta in every year, last state, baseline, long_run]``.
    """

    process: Process
    basis: Array
    long_run: Array
    long_run_factor: Array
    baseline: Array
    baseline_error: Array
    fine: FineStructure
    theta: Array  # [year, sex and knot]: where the likelihood is linearised

    @classmethod
    def of(
        cls, data: xr.Dataset, reference: xr.Dataset | None, persistence: float
    ) -> "LinearisedModel":
        """For ``data[sex, year, age]``; the likelihood is linearised at the conditional mode."""
        ages = age_midpoints(data) - 0.5
        process = Process(knots_for(ages), data.sizes["sex"], persistence)
        basis, knots = spline_basis(ages, process.knots), process.knots
        long_run, spread = usual_improvement(knots), _WITHOUT_REFERENCE
        if reference is not None:
            long_run, spread = _group_improvement(reference, basis, long_run), _BETWEEN_POPULATIONS
        covariance = process.over_age(
            spread * np.interp(knots, [30, 60, 100], [1.5, 1, 0.5]), 30, 0.3
        )
        theta = np.outer(np.arange(data.sizes["year"])[::-1], np.tile(long_run, process.sexes))
        fine = FineStructure.start(data, _by_age(theta, basis))
        unknown = np.zeros(process.size), np.full(process.size, 0.3)
        linearised = cls(
            process, basis, long_run, np.linalg.cholesky(covariance), *unknown, fine, theta
        )
        pattern = linearised.pattern_covariance
        for _ in range(15):
            step = linearised._conditional_mean() - linearised.theta
            theta = linearised.theta + step.clip(-1, 1)
            linearised = replace(
                linearised, theta=theta, fine=linearised.fine.refined(_by_age(theta, basis))
            )
            linearised = linearised._anchored()
            linearised.__dict__["pattern_covariance"] = pattern  # it does not change
            if abs(step).max() < 0.05:
                break
        return linearised

    @property
    def years(self) -> int:
        return len(self.theta)

    @property
    def spline(self) -> Array:
        """``theta`` at each ``[sex, year, age]``."""
        return _by_age(self.theta, self.basis)

    @property
    def constants(self) -> xr.Dataset:
        """What a fit holds besides its draws."""
        estimates = self.fine.estimates(self.spline).assign_coords(knot=self.process.knots)
        return estimates.assign(basis=(("age", "knot"), self.basis))

    def _anchored(self) -> "LinearisedModel":
        """With the baseline at the last years' level, whose gap between the sexes persists."""
        latest = self.theta[-_RECENT_YEARS:]
        lag = (len(latest) - 1) / 2 * np.tile(self.long_run, self.process.sexes)
        weight = self.fine.residuals(self.spline)[2][:, -_RECENT_YEARS:].sum(axis=1)
        variance = 1 / ((weight @ self.basis**2).ravel() + 0.3**-2)
        return replace(
            self, baseline=latest.mean(axis=0) - lag, baseline_error=np.sqrt(variance + 0.05**2)
        )

    def results(self, fixed: Array, steps: Array, shocks: Array) -> Array:
        """The results less their prior mean, one row for each row of `fixed`.

        `fixed` is standard normal, for the first deviation, the baseline and the long-run rate.
        `steps` and `shocks` have the year as their first axis.
        """
        size, process = self.process.size, self.process
        state = 0.3 * fixed[..., :size] @ np.eye(size, 2 * size)
        baseline = fixed[..., size : 2 * size] * self.baseline_error
        long_run = fixed[..., 2 * size :] @ self.long_run_factor.T
        for_sexes = long_run @ np.tile(np.eye(process.knots.size), process.sexes)
        deviations, state = process.run(state, steps, self.years)
        theta = [
            baseline + (self.years - 1 - year) * for_sexes + deviation + shocks[year]
            for year, deviation in enumerate(deviations)
        ]
        return np.hstack([*theta, state, baseline, long_run])

    @property
    def fixed_size(self) -> int:
        return 2 * self.process.size + self.process.knots.size

    @property
    def mean(self) -> Array:
        """The prior mean of the results."""
        trend = np.outer(np.arange(self.years)[::-1], np.tile(self.long_run, self.process.sexes))
        state = np.zeros(2 * self.process.size)
        return np.concatenate(
            [(self.baseline + trend).ravel(), state, self.baseline, self.long_run]
        )

    @cached_property
    def loadings(self) -> dict[str, Array]:
        """The results for one unit of each fixed term, step in the pace, and year effect."""
        process, years, none = self.process, self.years, np.zeros(self.years)
        unit, nothing = np.eye(years)[..., None], np.zeros((years, self.fixed_size))
        return {
            "fixed": self.results(np.eye(self.fixed_size), none, none),
            "pace": self.results(
                nothing, unit * (process.first_steps(years) * process.pace_step)[:, None], none
            ),
            "year": self.results(nothing, none, unit * process.year_shock),
        }

    @cached_property
    def pattern_covariance(self) -> Array:
        """Of the results with the thetas, for ``pattern_sigma = 1``."""
        covariance = self.process.pattern_covariance(self.years)
        return np.pad(covariance, ((0, self.fixed_size - self.process.size), (0, 0)))

    @cached_property
    def _summary(self) -> tuple[Array, Array]:
        """``R[block]`` and ``y``, where the data say ``y = R theta + standard normal errors``."""
        residual, _, weight = (x.swapaxes(0, 1) for x in self.fine.residuals(self.spline))
        knots = self.basis.shape[1]
        information = ((self.basis.T * weight[..., None, :]) @ self.basis).reshape(-1, knots, knots)
        values, vectors = np.linalg.eigh(information)
        roots = np.sqrt(np.where(values > 1e-9 * values.max(), values, 0))
        score = (((weight * residual) @ self.basis).reshape(-1, 1, knots) @ vectors)[:, 0]
        root = roots[..., None] * vectors.mT
        at_theta = root @ (self.theta.ravel() - self.mean[: self.theta.size]).reshape(-1, knots, 1)
        return root, (at_theta[..., 0] + score / np.where(roots > 0, roots, np.inf)).ravel()

    @property
    def observed(self) -> Array:
        """The data's summary ``y``, less its prior mean."""
        return self._summary[1]

    def to_summary(self, rows: Array) -> Array:
        """``R theta`` for the thetas at the start of each of `rows`."""
        root = self._summary[0]
        blocks = rows[:, : self.theta.size].reshape(len(rows), *root.shape[:2]).swapaxes(0, 1)
        return (blocks @ root.mT).swapaxes(0, 1).reshape(len(rows), -1)

    def _conditional_mean(self) -> Array:
        """Of theta, given the data and typical scales."""
        size, loadings = self.theta.size, self.loadings
        low_rank = np.vstack(
            [loadings["fixed"], *(TYPICAL[f"{x}_sigma"] * loadings[x] for x in ("pace", "year"))]
        )
        cross = self.to_summary(
            self.pattern_covariance[:size] + low_rank[:, :size].T @ low_rank[:, :size]
        )
        factor = linalg.cho_factor(self.to_summary(cross.T) + np.eye(size), check_finite=False)
        return (self.mean[:size] + cross @ linalg.cho_solve(factor, self.observed)).reshape(
            self.theta.shape
        )


def _by_age(theta: Array, basis: Array) -> Array:
    return theta.reshape(len(theta), -1, basis.shape[1]).swapaxes(0, 1) @ basis.T


def _group_improvement(reference: xr.Dataset, basis: Array, usual: Array) -> Array:
    """The reference's mean yearly improvement at the knots; women's, if it has them.

    Smoking bent men's past trends far more than women's, so women's are the guide for both.
    Populations count alike unless their deaths are few, and a sparse group leaves `usual` as it is.
    """
    if "sex" in reference.dims and "female" in reference["sex"]:
        reference = reference.sel(sex="female")
    logs = log_rates(reference, quiet=True)
    time = logs["year"].where(logs.notnull())
    time = time - time.mean("year")
    squares = (time**2).sum("year").where(logs.count("year") > 2)
    slope = (time * logs).sum("year") / squares
    variance = (logs - slope * time).var("year") / squares
    if has_counts(reference):  # the logs of a few deaths are biased, and that shows as no variance
        variance += (0.02 / reference["deaths"].mean("year").clip(min=0.01)) ** 2
    precision = (1 / (variance + 0.003**2)).fillna(0)
    members = [dim for dim in slope.dims if dim != "age"]
    weight, pull = precision.sum(members).values, -(precision * slope).sum(members).values
    prior = np.eye(usual.size) / 0.01**2
    return np.linalg.solve((basis.T * weight) @ basis + prior, basis.T @ pull + prior @ usual)
