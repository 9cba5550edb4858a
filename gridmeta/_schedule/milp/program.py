"""A mixed-integer linear program written in arrays, and solved by HiGHS through SciPy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from ..._core.arrays import Bool, Float, Int
from ..._programs.silence import silenced

Term = tuple[ArrayLike, Int]  # coefficients and variables; a second axis is summed within each row
_INFEASIBLE = 2  # a status of milp and linprog


class Matrices(NamedTuple):
    """Minimise cost @ x with row_low <= matrix @ x <= row_high."""

    cost: Float
    matrix: sparse.csr_array
    row_low: Float
    row_high: Float
    low: Float
    high: Float
    integer: Bool
    step: Int  # of each variable

    def with_rows(self, keep: Bool) -> "Matrices":
        return self._replace(
            matrix=self.matrix[keep], row_low=self.row_low[keep], row_high=self.row_high[keep]
        )


class Answer(NamedTuple):
    x: Float | None = None
    value: float = np.inf
    bound: float = -np.inf
    is_infeasible: bool = False


class Effort(NamedTuple):
    """When to stop. Only `seconds` depends on the machine."""

    gap: float
    nodes: int
    seconds: float


class Program:
    def __init__(self) -> None:
        self._columns: list[Float] = []  # rows of low, high, cost, unit, integer and step
        self._entries: list[tuple[Int, Int, Float]] = []
        self._sides: list[Float] = []
        self.size, self._rows = 0, 0

    def variables(
        self,
        steps: Int,
        low: ArrayLike,
        high: ArrayLike,
        unit: float,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Int:
        """Add a variable for each entry of `steps`. HiGHS sees it in multiples of `unit`."""
        parts = np.broadcast_arrays(low, high, cost, unit, integer, steps)
        self._columns.append(np.array(parts, dtype=float).reshape(6, steps.size))
        self.size += steps.size
        return np.arange(self.size - steps.size, self.size).reshape(steps.shape)

    def constrain(self, terms: list[Term], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        count = len(terms[0][1])
        rows = np.arange(self._rows, self._rows + count)
        for coefficients, variables in terms:
            values = np.broadcast_to(np.asarray(coefficients, dtype=float), variables.shape)
            repeats = 1 if variables.ndim == 1 else variables.shape[1]
            self._entries.append((rows.repeat(repeats), variables.ravel(), values.ravel()))
        self._sides.append(np.array([np.broadcast_to(low, count), np.broadcast_to(high, count)], dtype=float))
        self._rows += count

    def matrices(self) -> tuple[Matrices, Float]:
        """Return the program with variables and rows scaled to about 1, and each variable's unit."""
        low, high, cost, unit, integer, step = np.hstack(self._columns)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        values, largest = values * unit[columns], np.zeros(self._rows)
        np.maximum.at(largest, rows, np.abs(values))
        largest[largest == 0] = 1.0
        matrix = sparse.csr_array((values / largest[rows], (rows, columns)), shape=(self._rows, self.size))
        matrix.eliminate_zeros()
        row_low, row_high = np.hstack(self._sides) / largest
        box = low / unit, high / unit
        return Matrices(cost * unit, matrix, row_low, row_high, *box, integer > 0, step.astype(int)), unit


def highs(program: Matrices, effort: Effort) -> Answer:
    options = {"mip_rel_gap": effort.gap, "node_limit": effort.nodes, **_time_limit(effort.seconds)}
    rows = optimize.LinearConstraint(program.matrix, program.row_low, program.row_high)
    box = optimize.Bounds(program.low, program.high)
    integer = program.integer & (program.low < program.high)
    with silenced():
        found = optimize.milp(
            program.cost, integrality=integer, bounds=box, constraints=rows, options=options
        )
    if found.x is None:
        return Answer(is_infeasible=found.status == _INFEASIBLE)
    return Answer(found.x, found.fun, found.mip_dual_bound if integer.any() else found.fun)


def relaxation(program: Matrices, seconds: float) -> tuple[Answer, Float]:
    """Solve without whole numbers. Also return what a unit more of each row would cost."""
    matrix, low, high = program.matrix, program.row_low, program.row_high
    equal = low == high
    capped, floored = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    inequalities = sparse.vstack([matrix[capped], -matrix[floored]]), np.append(high[capped], -low[floored])
    box, prices = np.column_stack([program.low, program.high]), np.zeros(len(low))
    with silenced():
        found = optimize.linprog(
            program.cost, *inequalities, matrix[equal], low[equal], box, options=_time_limit(seconds)
        )
    if not found.success:
        return Answer(is_infeasible=found.status == _INFEASIBLE), prices
    prices[equal] = found.eqlin.marginals
    prices[capped] = found.ineqlin.marginals[: capped.sum()]
    prices[floored] -= found.ineqlin.marginals[capped.sum() :]
    return Answer(found.x, found.fun, found.fun), prices


def _time_limit(seconds: float) -> dict[str, float]:
    return {"time_limit": max(seconds, 1e-3)} if seconds < np.inf else {}
