"""What guides the sampler through Bayesian TOPALS: each series' own estimate of ``log phi``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.inference.reparameterise import Mapped, Standardised, StandardisedLog, ZScores
from bayesmort.models.topals.gaps import GapSeries

STEP, NOISE, SPREAD = 0.02, 0.02, 0.003  # typical sizes, for the priors and the guides


class PhiGuides:
    """Coordinates for the `group`'s ``phi``, the `members`' and the `shared_period` effect."""

    def __init__(self, series: GapSeries) -> None:
        roughness, slope = series.own.roughness[..., None], series.own.slope[..., None]
        weight = 1 / (STEP**2 + roughness * (series.gaps["variance"].values[:, None] + NOISE**2))
        information = (weight * slope**2).sum(axis=1)
        log_phi = (weight * slope * series.values).sum(axis=1) / information

        pooling = 1 / (1 / information + SPREAD**2)
        by_knot = np.average(log_phi, axis=0, weights=pooling)
        self.group = StandardisedLog(by_knot * pooling.sum(axis=0), pooling.sum(axis=0))

        by_member = np.average(log_phi - by_knot, axis=1, weights=pooling)
        certainty = 1 / (1 / pooling.sum(axis=1) + STEP**2 / 2 / roughness.shape[1])
        remainder = log_phi - by_knot - by_member[:, None]
        self.members = _PooledScores(
            Standardised((by_member * certainty)[:, None], certainty[:, None]),
            Standardised(remainder * information, information),
        )

        maps = series.from_complete
        mean = np.average(series.values - log_phi[:, None] * slope, axis=-1, weights=weight)
        certainty = 1 / (1 / weight.sum(axis=-1) + (STEP**2 + roughness[..., 0] * NOISE**2) / 2)
        self.shared_period = Standardised(
            np.einsum("mc,mcw->w", certainty * mean, maps),
            np.einsum("mc,mcw->w", certainty, maps**2),
        )


@dataclass(frozen=True, eq=False)
class _PooledScores(ZScores):
    """For `PooledPhi`: the sum of the normal approximations to its effect and its remainder."""

    effect: Standardised
    remainder: Standardised

    _first_parameter = 0

    def _normal(self, group: Any, effect: Any, remainder: Any, *_: Any) -> tuple[Any, ...]:
        """The mean of ``log phi``, ``s`` and ``v`` of its covariance ``s (I + v v') s``, and the
        root of that middle factor's determinant."""
        shared, certainty = self.effect.moments(0.0, effect)
        own, precision = self.remainder.moments(0.0, remainder)
        ratio = precision / certainty
        root = pt.sqrt(1 + ratio.sum(axis=-1, keepdims=True))
        return pt.log(group) + shared + own, 1 / pt.sqrt(precision), pt.sqrt(ratio), root

    def value(self, z: TensorVariable, *parameters: Any) -> Mapped:
        mean, s, v, root = self._normal(*parameters)
        logs = mean + s * (z + v * (v * z).sum(axis=-1, keepdims=True) / (1 + root))
        return pt.exp(logs), logs.sum() + pt.log(s).sum() + pt.log(root).sum()

    def z_scores(self, value: TensorVariable, *parameters: Any) -> TensorVariable:
        mean, s, v, root = self._normal(*parameters)
        x = (pt.log(value) - mean) / s
        return x - v * (v * x).sum(axis=-1, keepdims=True) / (root * (1 + root))

    def origin(self, variable: TensorVariable) -> TensorVariable:
        return pt.constant(np.zeros(self.remainder.score.shape))
