"""Following a PyTensor graph onto a tape.

PyTensor's own back ends take from half a minute to two minutes to compile one of these models.
Tracing takes a fraction of a second, and the kernel that runs the tape is compiled only once.
Whatever depends on the data alone is computed here, once.

A comparison keeps the outcome that it has at the starting point. That suits PyMC's checks of a
variable's support, which its transforms never leave, but a model must not branch on a parameter.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayesmort.inference import kernel
from bayesmort.inference.tape import Linear, Tape

# Operations that only move numbers about, and can be carried out on their positions instead
_REARRANGING = {
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Alloc",
    "DimShuffle",
    "Join",
    "MakeVector",
    "Reshape",
    "Subtensor",
}
_PASSING = {
    "Assert",
    "Cast",
    "CheckAndRaise",
    "CheckParameterValue",
    "Identity",
    "SpecifyShape",
    "ViewOp",
}
_FUNCTIONS = {
    "Exp": kernel.EXP,
    "GammaLn": kernel.LOG_GAMMA,
    "Log": kernel.LOG,
    "Log1p": kernel.LOG1P,
    "Reciprocal": kernel.RECIPROCAL,
    "Softplus": kernel.SOFTPLUS,
    "Sqrt": kernel.SQRT,
}


class Tracer:
    """Evaluates graphs at `point`, and records how they depend on it if given a `tape`."""

    def __init__(self, point: Mapping[Variable, Any], tape: Tape | None = None) -> None:
        self._values, self._traced = dict(point), dict[Variable, Linear]()
        self._tape = tape or Tape(0)
        if tape is not None:
            edges = np.cumsum([np.size(value) for value in point.values()])
            for (variable, value), part in zip(
                point.items(), np.split(tape.inputs, edges), strict=False
            ):
                self._traced[variable] = Linear.at(part.reshape(np.shape(value)))

    def __call__(self, outputs: list[Variable]) -> list[Linear]:
        self._evaluate(outputs)
        return [self._linear(output) for output in outputs]

    def _evaluate(self, outputs: list[Variable]) -> None:
        with np.errstate(all="ignore"):
            for node in toposort(outputs, blockers=list(self._values)):
                self._visit(node)

    def define(self, variable: Variable, graph: Variable, source: "Tracer | None" = None) -> None:
        """From now on `variable` stands for what `graph` gives, here or in another tracer."""
        source = source or self
        source._evaluate([graph])
        self._values[variable] = source._value(graph)
        if graph in source._traced:
            self._traced[variable] = source._traced[graph]

    def _value(self, variable: Variable) -> Any:
        if variable in self._values:
            return self._values[variable]
        return variable.get_value() if hasattr(variable, "get_value") else variable.data

    def _linear(self, variable: Variable) -> Linear:
        if variable in self._traced:
            return self._traced[variable]
        return Linear([], np.asarray(self._value(variable), dtype=float))

    def _visit(self, node: Apply) -> None:
        if hasattr(node.op, "inner_outputs"):
            self._inline(node)
            return
        name = type(node.op.scalar_op if isinstance(node.op, Elemwise) else node.op).__name__
        arguments = [self._value(variable) for variable in node.inputs]
        results = [arguments[0]] if name == "CheckParameterValue" else _perform(node, arguments)
        self._values.update(zip(node.outputs, results, strict=True))
        output = node.outputs[0]
        if output.type.dtype.startswith("float") and any(v in self._traced for v in node.inputs):
            result = self._record(name, node, arguments)
            if result.terms:
                widen = result.shape != np.shape(results[0])
                self._traced[output] = (
                    result + Linear([], np.zeros(np.shape(results[0]))) if widen else result
                )

    def _inline(self, node: Apply) -> None:
        inner = Tracer({})
        inner._tape = self._tape
        for inside, outside in zip(node.op.inner_inputs, node.inputs, strict=True):
            inner.define(inside, outside, self)
        for outside, inside in zip(node.outputs, node.op.inner_outputs, strict=True):
            self.define(outside, inside, inner)

    def _record(self, name: str, node: Apply, arguments: list[Any]) -> Linear:
        tape = self._tape
        if name in _PASSING:
            return self._linear(node.inputs[0])
        if name in _REARRANGING:
            moved = [
                tape.positions(self._linear(v)).astype(float)
                if getattr(v, "dtype", "").startswith("float")
                else x
                for v, x in zip(node.inputs, arguments, strict=True)
            ]
            return Linear.at(np.asarray(_perform(node, moved)[0], dtype=np.int64))
        x = [self._linear(variable) for variable in node.inputs]
        if name == "Sum":
            return tape.sum(
                x[0], tuple(range(len(x[0].shape)) if node.op.axis is None else node.op.axis)
            )
        if type(getattr(node.op, "core_op", node.op)).__name__ == "Dot":
            return tape.matmul(*x)
        if name in _FUNCTIONS:
            return tape.function(_FUNCTIONS[name], x[0])
        if name not in _COMPOSED:
            raise NotImplementedError(f"The sampler cannot yet evaluate {node.op} of a parameter.")
        return _COMPOSED[name](tape, *x)


def _perform(node: Apply, arguments: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, arguments, storage)
    return [cell[0] for cell in storage]


def _divide(tape: Tape, x: Linear, y: Linear) -> Linear:
    return (
        tape.multiply(x, tape.function(kernel.RECIPROCAL, y)) if y.terms else x * (1 / y.constant)
    )


def _power(tape: Tape, x: Linear, y: Linear) -> Linear:
    if not y.terms and (abs(y.constant) == 2).all() and np.ptp(y.constant) == 0:
        square = tape.multiply(x, x)
        return square if y.constant.flat[0] > 0 else tape.function(kernel.RECIPROCAL, square)
    logs = tape.function(kernel.LOG, x) if x.terms else Linear([], np.log(x.constant))
    return tape.function(kernel.EXP, tape.multiply(y, logs))


def _switch(tape: Tape, condition: Linear, x: Linear, y: Linear) -> Linear:
    chosen = condition.constant != 0
    if chosen.all() or not chosen.any():
        return x if chosen.all() else y
    return Linear.at(np.where(chosen, tape.positions(x), tape.positions(y)))


def _sigmoid(tape: Tape, x: Linear) -> Linear:
    return tape.function(kernel.EXP, tape.function(kernel.SOFTPLUS, x * -1) * -1)


_COMPOSED: dict[str, Any] = {
    "Add": lambda tape, *x: reduce(Linear.__add__, x),
    "Sub": lambda tape, x, y: x + y * -1,
    "Neg": lambda tape, x: x * -1,
    "Mul": lambda tape, *x: reduce(tape.multiply, x),
    "Sqr": lambda tape, x: tape.multiply(x, x),
    "Second": lambda tape, like, x: x,
    "TrueDiv": _divide,
    "Pow": _power,
    "Sigmoid": _sigmoid,
    "Switch": _switch,
}
