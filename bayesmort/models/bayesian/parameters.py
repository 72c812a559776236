"""From a `Prior` to a variable of the enclosing ``pm.Model``."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesmort.errors import SettingsError
from bayesmort.priors import POSITIVE, REAL, Bounds, Prior

Dims = tuple[str, ...]


def parameter(name: str, prior: Prior, bounds: Bounds = REAL, dims: Dims = ()) -> TensorVariable:
    """A variable with this prior, truncated to the values that it can take."""
    family = getattr(pm, prior.distribution)
    values = dict(prior.parameters)
    lower, upper = max(bounds[0], prior.support[0]), min(bounds[1], prior.support[1])
    if lower >= upper or (prior.support == POSITIVE and upper < np.inf):
        raise SettingsError(
            f"{name} lies from {bounds[0]:g} to {bounds[1]:g}; {prior} does not suit it."
        )
    if prior.distribution == "Uniform":
        values = {"lower": lower, "upper": upper}
    arguments = {key: np.float64(value) for key, value in values.items()}
    if prior.distribution == "Uniform" or (lower, upper) == prior.support:
        return family(name, **arguments, dims=dims or None)
    limits = [None if np.isinf(limit) else limit for limit in (lower, upper)]
    return pm.Truncated(name, family.dist(**arguments), *limits, dims=dims or None)


def scale(name: str, priors: dict[str, Prior], dims: Dims = ()) -> TensorVariable:
    """A standard deviation."""
    return parameter(name, priors[name], POSITIVE, dims)
