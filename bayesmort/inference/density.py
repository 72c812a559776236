"""A PyMC model's log density as a function of one flat vector."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import Variable, clone_replace

from bayesmort.grid import Array
from bayesmort.inference.tape import Tape
from bayesmort.inference.tracing import Tracer


class Density:
    """The log posterior density of `model` on its unconstrained, standardised parameters.

    Variables whose names end in ``_raw`` are sampled but not reported.
    """

    def __init__(self, model: pm.Model) -> None:
        reported = [v for v in model.free_RVs + model.deterministics if not v.name.endswith("_raw")]
        graphs = [model.logp(), *model.replace_rvs_by_values(reported)]
        values, (logp, *outputs) = _standardised(model, graphs)
        point = dict(zip(values, _starts(model), strict=True))
        self.start = np.concatenate([part.ravel() for part in point.values()])

        tape = Tape(self.start.size)
        self.program = tape.gradient_program(*Tracer(point, tape)([logp]))
        tape = Tape(self.start.size)
        results = Tracer(point, tape)(outputs)
        self._shapes = {v.name: result.shape for v, result in zip(reported, results, strict=True)}
        self._report = tape.program(results)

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


def _standardised(model: pm.Model, graphs: list[Variable]) -> tuple[list[Variable], list[Variable]]:
    """The sampler's own variables, and `graphs` (the log density first) in terms of them."""
    values, replaced, jacobians = [], dict[Variable, Variable](), []
    for rv in model.free_RVs:
        value = model.rvs_to_values[rv]
        values.append(value)
        if hasattr(rv.tag, "standardised"):
            prior = model.replace_rvs_by_values(rv.owner.op.dist_params(rv.owner))
            values[-1] = value.type(f"{rv.name}_z")
            mu, sigma = clone_replace(prior, replaced)
            expression, jacobian = rv.tag.standardised.value(values[-1], mu, sigma)
            replaced[value] = value.type.filter_variable(expression)
            jacobians.append(jacobian)
    logp, *others = clone_replace(graphs, replaced)
    return values, [pt.add(logp, *jacobians) if jacobians else logp, *others]


def _starts(model: pm.Model) -> list[Array]:
    """PyMC's starting point, except that a standardised variable starts at its guide."""
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={},
        return_transformed=True,
    )
    return [
        np.zeros(start.shape) if hasattr(rv.tag, "standardised") else start.constant
        for rv, start in zip(model.free_RVs, Tracer({})(graphs), strict=True)
    ]
