"""Where to start, coordinates in which a hierarchical model has no funnel, and cheaper sums.

These are hints to our sampler. PyMC never sees them, so the model and its posterior stay plain.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.grid import Array


@dataclass(frozen=True)
class Standardised:
    """A normal variable ``c``, sampled as its distance from where prior and data together put it.

    The data's log-likelihood is taken to be about ``score * c - information * c**2 / 2``. With
    the prior ``Normal(mu, sigma)`` that makes ``c`` normal given `mu` and `sigma`, and the
    sampler sees its z-score. This is the centred form where the data are strong and the
    non-centred form where they are weak, so a small population leaves no funnel. A poor
    approximation costs speed alone. Both fields may depend on variables declared earlier.
    """

    score: Array | TensorVariable
    information: Array | TensorVariable

    def value(
        self, z: TensorVariable, mu: TensorVariable, sigma: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable]:
        """The variable for z-scores `z`, and the log of that map's Jacobian."""
        precision = sigma**-2 + self.information
        mean = (mu * sigma**-2 + self.score) / precision
        return mean + z / pt.sqrt(precision), -pt.log(precision).sum() / 2


class StandardisedPairs(Standardised):
    """`Standardised` for rows of two coefficients that the data tie together.

    `score` is shaped ``(rows, 2)``; `information` is ``(rows, 3)``, the entries 11, 12 and 22.
    """

    def value(
        self, z: TensorVariable, mu: TensorVariable, sigma: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable]:
        prior = sigma**-2 + np.zeros(self.score.shape)
        pull = mu * prior + self.score
        # The precision's Cholesky factor is [[p, 0], [q, r]].
        p = pt.sqrt(self.information[:, 0] + prior[:, 0])
        q = self.information[:, 1] / p
        r = pt.sqrt(self.information[:, 2] + prior[:, 1] - q**2)
        second = (z[:, 1] + (pull[:, 1] - q * pull[:, 0] / p) / r) / r
        first = (z[:, 0] + pull[:, 0] / p - q * second) / p
        return pt.stack([first, second], axis=1), -pt.log(p * r).sum()


def standardise(normal: TensorVariable, how: Standardised) -> TensorVariable:
    """Have the sampler work on the z-scores of this ``pm.Normal``, and return it."""
    normal.tag.standardised = how
    return normal


def summarise(observed: TensorVariable, log_likelihood: TensorVariable) -> None:
    """Have the sampler take the log density of `observed` from sufficient statistics."""
    observed.tag.log_likelihood = log_likelihood


def start_at(variable: TensorVariable, value: float) -> None:
    """Have the search for the mode begin with `variable` at `value`."""
    variable.tag.start = value
