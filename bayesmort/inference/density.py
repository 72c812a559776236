"""A PyMC model's log density as a function of one flat vector."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from bayesmort.grid import Array
from bayesmort.inference.tape import Tape
from bayesmort.inference.tracing import Tracer


@dataclass(frozen=True)
class _Free:
    """A free variable `rv`, as the function `value` of the sampler's unconstrained `z`."""

    rv: TensorVariable
    z: TensorVariable
    value: TensorVariable
    log_jacobian: TensorVariable
    start: TensorVariable

    @classmethod
    def of(cls, rv: TensorVariable, model: pm.Model) -> "_Free":
        z, transform = model.rvs_to_values[rv].type(), model.rvs_to_transforms[rv]
        inputs, point = rv.owner.inputs, support_point(rv)
        if hasattr(rv.tag, "start"):
            point = pt.full_like(point, rv.tag.start)
        if hasattr(rv.tag, "standardised"):  # it starts at its guide
            value, jacobian = rv.tag.standardised.value(z, *rv.owner.op.dist_params(rv.owner))
            return cls(rv, z, value, jacobian, pt.zeros_like(point))
        if transform is None:
            return cls(rv, z, z, pt.zeros(()), point)
        value, jacobian = transform.backward(z, *inputs), transform.log_jac_det(z, *inputs)
        return cls(rv, z, value, jacobian, transform.forward(point, *inputs))


class Density:
    """The log posterior density of `model` on its unconstrained, standardised parameters.

    Variables whose names end in ``_raw`` are sampled but not reported.
    """

    def __init__(self, model: pm.Model) -> None:
        free = [_Free.of(rv, model) for rv in model.free_RVs]
        tracer, point = Tracer({}), {}
        for variable in free:
            # A prior's bounds may exclude the start.
            start = np.nan_to_num(tracer([variable.start])[0].constant, posinf=0, neginf=0)
            point[variable.z] = start
            tracer.define(variable.z, pt.constant(start))
            tracer.define(variable.rv, variable.value)
        self.start = np.concatenate([part.ravel() for part in point.values()])

        tape = Tape(self.start.size)
        tracer = Tracer(point, tape)
        for variable in free:
            tracer.define(variable.rv, variable.value)
        reported = [v for v in model.free_RVs + model.deterministics if not v.name.endswith("_raw")]
        results = tracer(reported)
        self._shapes = {v.name: result.shape for v, result in zip(reported, results, strict=True)}
        self._report = tape.program(results)

        terms = [*model.potentials, *(variable.log_jacobian for variable in free)]
        terms += [pm.logp(rv, rv) for rv in model.free_RVs]
        for rv in model.observed_RVs:
            quick = getattr(rv.tag, "log_likelihood", None)
            terms.append(pm.logp(rv, model.rvs_to_values[rv]) if quick is None else quick)
        self.program = tape.gradient_program(*tracer([sum(term.sum() for term in terms)]))

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        results = self.program(x)
        return results[-1], results[:-1]

    def report(self, draws: Array) -> dict[str, Array]:
        """The reported variables at each row of `draws`."""
        table = np.array([self._report(x) for x in np.ascontiguousarray(draws)])
        edges = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(table, edges, axis=1), strict=False)
        return {name: part.reshape(len(table), *shape).copy() for (name, shape), part in parts}
