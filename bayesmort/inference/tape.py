"""Array arithmetic recorded as a program for the kernel, and that program's gradient.

Every number has a position in one workspace, so an array is an array of positions, and slicing
or broadcasting it costs nothing when the program runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort.grid import Array
from bayesmort.inference import kernel

Positions = NDArray[np.int64]

# Provisional positions of gradients and of constants, until the workspace's size is known
_GRADIENT, _CONSTANT = 1 << 40, 1 << 41
_ONE = np.array(_CONSTANT)


@dataclass
class Linear:
    """``constant + sum(weights * w[positions])``, not yet computed. All parts broadcast."""

    terms: list[tuple[Positions, Array]]
    constant: Array

    @classmethod
    def at(cls, positions: Positions) -> "Linear":
        return cls([(positions, np.array(1.0))], np.array(0.0))

    @property
    def shape(self) -> tuple[int, ...]:
        shapes = (part.shape for term in self.terms for part in term)
        return np.broadcast_shapes(self.constant.shape, *shapes)

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.terms + other.terms, np.asarray(self.constant + other.constant))

    def __mul__(self, factor: ArrayLike) -> "Linear":
        terms = [(positions, np.asarray(weights * factor)) for positions, weights in self.terms]
        return Linear(terms, np.asarray(self.constant * factor))


@dataclass(frozen=True)
class Program:
    """A function from one vector to another. Its workspace serves one thread at a time."""

    rows: NDArray[np.uint32]
    workspace: Array
    scratch: int
    outputs: NDArray[np.uint32]

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.rows, self.workspace, self.scratch, self.outputs

    def __call__(self, x: Array) -> Array:
        return kernel.evaluate(x, *self.arguments)


class Tape:
    """Records operations on `inputs`, a vector of `size` numbers."""

    def __init__(self, size: int) -> None:
        self._used, self._constants, self._stored = 0, [np.ones(1)], 1
        self._forward: list[Positions] = []
        self._backward: list[tuple[Positions, Positions, Positions]] = []
        self.inputs = self._allocate((size,))

    def _allocate(self, shape: tuple[int, ...]) -> Positions:
        first, self._used = self._used, self._used + int(np.prod(shape))
        return np.arange(first, self._used).reshape(shape)

    def _store(self, values: Array) -> Positions:
        if values.size and (values == values.flat[0]).all():
            values = np.array(values.flat[0])
        first, self._stored = self._stored, self._stored + values.size
        self._constants.append(values.ravel())
        return _CONSTANT + np.arange(first, self._stored).reshape(values.shape)

    def _accumulate(self, target: Positions, a: Positions, b: Positions) -> None:
        """``w[target] += w[a] * w[b]`` over the three arrays' common shape."""
        self._forward.append(_rows(target, a, b))
        for one, other in ((a, b), (b, a)):
            if one.size and one.flat[0] < _CONSTANT:
                self._backward.append((one + _GRADIENT, target + _GRADIENT, other))

    def positions(self, x: Linear) -> Positions:
        """Where the values of `x` are, computing them once if they are nowhere yet."""
        shape = x.shape
        if len(x.terms) != 1 or (x.terms[0][1] != 1).any() or x.constant.any():
            x.terms, x.constant = self.sum(x, ()).terms, np.array(0.0)
        return np.broadcast_to(x.terms[0][0], shape)

    def _operand(self, x: Linear) -> Positions:
        return self.positions(x) if x.terms else np.broadcast_to(self._store(x.constant), x.shape)

    def sum(self, x: Linear, axes: tuple[int, ...]) -> Linear:
        constant = np.broadcast_to(x.constant, x.shape).sum(axes, keepdims=True)
        target = self._allocate(constant.shape)
        for positions, weights in x.terms:
            self._accumulate(np.broadcast_to(target, x.shape), positions, self._store(weights))
        if constant.any():
            self._accumulate(target, self._store(constant), _ONE)
        return Linear.at(target.squeeze(axes))

    def multiply(self, x: Linear, y: Linear) -> Linear:
        if not x.terms or not y.terms:
            return y * x.constant if y.terms else x * y.constant
        target = self._allocate(np.broadcast_shapes(x.shape, y.shape))
        self._accumulate(target, self.positions(x), self.positions(y))
        return Linear.at(target)

    def matmul(self, x: Linear, y: Linear) -> Linear:
        """For arrays of at least two dimensions."""
        a, b = self._operand(x)[..., :, :, None], self._operand(y)[..., None, :, :]
        *batch, rows, _, columns = np.broadcast_shapes(a.shape, b.shape)
        target = self._allocate((*batch, rows, columns))
        self._accumulate(target[..., :, None, :], a, b)
        return Linear.at(target)

    def function(self, kind: int, x: Linear) -> Linear:
        """One of the kernel's functions, element by element."""
        source = self.positions(x)
        target, slope = self._allocate(source.shape), self._allocate(source.shape)
        rows = _runs(np.array([target.ravel(), source.ravel(), slope.ravel()]), np.ones(3, int))
        self._forward.append(np.column_stack([np.full(len(rows), kind), rows]))
        self._backward.append((source + _GRADIENT, target + _GRADIENT, slope))
        return Linear.at(target)

    def program(self, outputs: list[Linear]) -> Program:
        """The program that gives all of `outputs` as one vector."""
        positions = np.concatenate([self.positions(x).ravel() for x in outputs])
        return self._finished(self._forward, positions, self._used)

    def gradient_program(self, output: Linear) -> Program:
        """The program that gives the gradient of the scalar `output`, followed by its value."""
        value = self.positions(output)
        steps = [(value + _GRADIENT, _ONE, _ONE), *reversed(self._backward)]
        rows = self._forward + [_rows(*step) for step in steps]
        return self._finished(rows, np.append(self.inputs + _GRADIENT, value), 2 * self._used)

    def _finished(self, blocks: list[Positions], outputs: Positions, scratch: int) -> Program:
        def placed(positions: Positions) -> Positions:
            region, offset = np.divmod(positions, _GRADIENT)
            return offset + np.array([0, self._used, scratch])[region]

        rows = np.vstack([np.empty((0, 5), int), *blocks])
        rows[:, 1:4] = placed(rows[:, 1:4])
        workspace = np.concatenate([np.zeros(scratch), *self._constants])
        rows32 = np.ascontiguousarray(rows, np.uint32)
        return Program(rows32, workspace, scratch, placed(outputs).astype(np.uint32))


def _rows(target: Positions, a: Positions, b: Positions) -> Positions:
    """The fewest kernel rows for ``w[target] += w[a] * w[b]``, trying each axis innermost."""
    grid = np.array(np.broadcast_arrays(*np.atleast_1d(target, a, b)))
    options = []
    for axis in [axis for axis in range(1, grid.ndim) if grid.shape[axis] > 1] or [1]:
        flat = np.moveaxis(grid, axis, -1).reshape(3, -1)
        steps = ((np.diff(flat[:, :200]) == 1).sum(axis=1) * 2 >= min(flat.shape[1], 200)).astype(
            int
        )
        order = [0, 2, 1] if steps[2] > steps[1] else [0, 1, 2]
        runs = _runs(flat[order], steps[order])
        options.append(np.column_stack([np.full(len(runs), steps[order] @ [4, 2, 1]), runs]))
    return min(options, key=len)


def _runs(flat: Positions, steps: Positions) -> Positions:
    """First positions and length of each stretch in which the three rows advance by `steps`."""
    breaks = (np.diff(flat) != steps[:, None]).any(axis=0)
    starts = np.flatnonzero(np.append(True, breaks)[: flat.shape[1]])
    return np.column_stack([flat[:, starts].T, np.diff(starts, append=flat.shape[1])])
