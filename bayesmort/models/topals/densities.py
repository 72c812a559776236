"""The distributions of Bayesian TOPALS, each with a part common to all knots integrated out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.inference.distributions import Distribution
from bayesmort.models.bayesian.cells import Known
from bayesmort.models.topals.gaps import GapSeries


def _draw(shape: tuple[int, ...], own: Any, common: Any) -> TensorVariable:
    """Normal over the last axis, with mean zero and the covariance ``diag(own) + common``."""
    shared = pt.sqrt(common) * pm.Normal.dist(size=shape[:-1])
    return pt.sqrt(own) * pm.Normal.dist(size=shape) + shared[..., None]


def _logp(x: TensorVariable, own: TensorVariable, common: TensorVariable) -> TensorVariable:
    """The log density of `_draw`. `own` has the last axis."""
    precision = 1 / own
    scaled, factor = x * precision, 1 + common * precision.sum(axis=-1)
    deviance = (x * scaled + pt.log(own) + np.log(2 * np.pi)).sum(axis=-1) + pt.log(factor)
    return (common * scaled.sum(axis=-1) ** 2 / factor - deviance) / 2


@dataclass(frozen=True)
class PooledPhi(Distribution):
    """``log phi = log group + a member's effect + a remainder``, over (member, knot).

    Its parameters are the group's values and the deviations of the two normal parts.
    """

    shape: tuple[int, ...]

    def draw(self, *parameters: Any) -> TensorVariable:
        group, effect, remainder = parameters
        return group * pt.exp(_draw(self.shape, remainder**2, effect**2))

    def logp(self, value: TensorVariable, *parameters: Any) -> TensorVariable:
        group, effect, remainder = parameters
        logs, own = pt.log(value), remainder**2 * np.ones(self.shape[-1])
        return _logp(logs - pt.log(group), own, effect**2).sum() - logs.sum()


@dataclass(frozen=True, eq=False)
class CentredGaps(Distribution):
    """The `known` log gaps, less the mean of each series, whose level the model leaves open.

    Its parameters describe the independent contrasts: their mean, each knot's own variance, and
    the variance that the knots have in common.
    """

    series: GapSeries
    known: Known

    def draw(self, *parameters: Any) -> TensorVariable:
        mean, own, common = parameters
        contrasts = mean + _draw(self.series.values.shape, own, common)
        return self.known.pick(pt.matmul(self.series.own.inverse, contrasts))

    def logp(self, value: TensorVariable, *parameters: Any) -> TensorVariable:
        mean, own, common = parameters
        contrasts = pt.matmul(self.series.own.matrix, value.ravel()[self.known.positions()])
        roughness, knots = self.series.own.roughness, self.known.shape[-1]
        log_volume = knots * np.log(roughness[roughness > 0]).sum() / 2
        return (_logp(contrasts - mean, own, common) * (roughness > 0)).sum() + log_volume
