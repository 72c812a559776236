"""Small ARIMA models of one short series, by exact maximum likelihood. NaN marks a gap.

A series of some tens of years is one multivariate normal vector, so its likelihood and its
forecast both come from a Cholesky factor. Divided differences take the place of plain ones
across gaps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from bayesmort.grid import Array

_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
_EDGE = 0.99  # the largest partial autocorrelation: keeps roots off the unit circle
_KPSS_5_PERCENT = 0.463


@dataclass(frozen=True)
class Arima:
    """After `differences`, ``w - constant`` is ARMA with two `ar` and two `ma` coefficients.

    The constant is a mean without differencing, a drift after one, and zero after two.
    """

    differences: int
    ar: Array
    ma: Array
    constant: float
    sigma: float

    def paths(self, y: Array, error: Array, innovations: Array) -> Array:
        """Continue `y`, given standard normal ``error[sample]`` and ``innovations[sample, step]``.

        `error` is that of the constant.
        """
        steps = innovations.shape[1]
        padded = np.append(y, np.zeros(steps))
        contrasts, loadings = _contrasts(np.isfinite(padded), self.differences)
        factor = _factor(loadings, self.ar, self.ma)
        known, unit = contrasts @ np.nan_to_num(padded), loadings.sum(axis=1)
        white, design = (
            linalg.solve_triangular(factor[:-steps, :-steps], x[:-steps], lower=True)
            for x in (known, unit)
        )
        spread = self.sigma / linalg.norm(design) if self.differences < 2 else 0
        constant = (self.constant + spread * error)[:, None]
        shocks = np.hstack([white - constant * design, self.sigma * innovations])
        future = constant * unit[-steps:] + shocks @ factor[-steps:].T - known[-steps:]
        return linalg.solve_triangular(contrasts[-steps:, -steps:], future.T, lower=True).T


def _contrasts(known: Array, differences: int) -> tuple[Array, Array]:
    """The differences of the known values: as weights on the series, and on the ARMA process."""
    (times,) = np.nonzero(known)
    contrasts = np.eye(known.size)[times]
    for order in range(1, differences + 1):
        contrasts = np.diff(contrasts, axis=0) * order / (times[order:] - times[:-order])[:, None]
    loadings = contrasts
    for _ in range(differences):
        loadings = loadings[:, ::-1].cumsum(axis=1)[:, ::-1]
    return contrasts, np.ascontiguousarray(loadings)


def _factor(loadings: Array, ar: Array, ma: Array) -> Array:
    """The Cholesky factor of the covariance of ``loadings @ w``, for innovations of variance 1."""
    size, (first, second) = loadings.shape[1], ar.tolist()
    lag_one = first / (1 - second)
    pure = [1.0, lag_one]
    for _ in range(size):
        pure.append(first * pure[-1] + second * pure[-2])
    weights = np.array([1, *ma])
    mixed = np.convolve(pure[2:0:-1] + pure, np.convolve(weights, weights[::-1]), "valid")
    mixed /= (1 - lag_one**2) * (1 - second**2)
    lags = np.arange(size)
    return np.linalg.cholesky(loadings @ mixed[abs(lags - lags[:, None])] @ loadings.T)


def _stable(free: Array) -> Array:
    """Two stationary AR coefficients from up to two unbounded numbers."""
    first, second = [*(_EDGE * np.tanh(free)), 0, 0][:2]
    return np.array([first * (1 - second), second], dtype=float)


def fit_arima(y: Array, order: tuple[int, int, int]) -> tuple[Arima, float]:
    """The model of this ``(p, d, q)``, with ``p`` and ``q`` up to 2, and its AICc."""
    p, differences, q = order
    contrasts, loadings = _contrasts(np.isfinite(y), differences)
    columns = np.column_stack([contrasts @ np.nan_to_num(y), loadings.sum(axis=1)])
    size, has_constant = len(columns), differences < 2

    def profile(free: Array) -> tuple[Arima, Array]:
        """The model, and residuals whose least squares are its maximum likelihood."""
        ar, ma = _stable(free[:p]), -_stable(free[p:])
        factor = _factor(loadings, ar, ma)
        white, design = linalg.lapack.dtrtrs(factor, columns, lower=True)[0].T
        constant = design @ white / (design @ design) if has_constant else 0.0
        left = white - constant * design
        model = Arima(differences, ar, ma, constant, np.sqrt(left @ left / size))
        return model, left * np.exp(np.log(factor.diagonal()).sum() / size)

    free = np.zeros(p + q)
    if free.size:
        free = optimize.leastsq(
            lambda x: profile(x)[1], free, ftol=1e-5, maxfev=100, factor=1, full_output=True
        )[0]
    model, residuals = profile(free)
    count = p + q + has_constant + 1
    deviance = size * (np.log(2 * np.pi * (residuals @ residuals) / size + 1e-300) + 1)
    return model, deviance + 2 * count * size / max(size - count - 1, 1e-9)


def kpss(y: Array) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin for stationarity around a level."""
    left, lags = y - y.mean(), int(3 * np.sqrt(y.size) / 13)
    variance = left @ left + 2 * sum(
        (1 - lag / (lags + 1)) * left[lag:] @ left[:-lag] for lag in range(1, lags + 1)
    )
    return float((left.cumsum() ** 2).sum() / (y.size * variance)) if variance > 0 else 0.0


def choose_arima(y: Array, *, least: int = 0, most: int = 2) -> Arima:
    """Difference from `least` to `most` times, until KPSS accepts at 5%; then the lowest AICc."""
    known, differences = np.isfinite(y), least
    while differences < most:
        if kpss(_contrasts(known, differences)[0] @ np.nan_to_num(y)) < _KPSS_5_PERCENT:
            break
        differences += 1
    room = max(known.sum() - differences - 4, 0)
    fits = [fit_arima(y, (p, differences, q)) for p, q in _ORDERS if p + q <= room]
    return min(fits, key=lambda fit: fit[1])[0]
