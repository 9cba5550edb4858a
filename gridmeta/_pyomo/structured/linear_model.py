"""Weighted sums of a model's nodes as a linear program, scaled for HiGHS."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Float
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution
from ..claims import Optimum
from ..compile.intervals import EVERYTHING, Interval
from ..compile.structure import Structure
from ..compile.tape import weight_matrix
from ..compile.weighted_sum import ONE, WeightedSum

# HiGHS takes smaller coefficients for zero, whatever its options say, and would then solve another model.
_LEAST_COEFFICIENT = 1e-12
# A term that never exceeds this is below HiGHS's tolerance. It is mostly rounding, as the value of sin(pi) is.
_NEGLIGIBLE_TERM = 1e-11
# A range that is smaller still is the rounding of zero, and no unit to count in.
_LEAST_UNIT = 1e-14
# HiGHS's own tolerance as a share of the model's, and the range in which it is kept.
_TOLERANCE_SHARE = 0.1
LEAST_TOLERANCE = 1e-10
_MOST_TOLERANCE = 1e-7


class LinearModel:
    """A model's cost and rows, with a variable for each of its terms. More variables and rows can be added.

    A term that is a sum is tied to its operands. The others are free, until rows are added for them.
    The model's own variables and rows come first.

    Attributes
    ----------
    column_of : dict
        The position of each node's variable.
    ranges : list of Interval
        The variables' bounds, by position.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.column_of = {
            node: column for column, node in enumerate([*structure.variables, *structure.terms])
        }
        self.ranges = list(map(Interval, structure.lower.tolist(), structure.upper.tolist()))
        self.ranges += [EVERYTHING] * len(structure.terms)
        self._is_integer: list[bool] = structure.is_integer.tolist() + [False] * len(structure.terms)
        self._rows = list(structure.rows)
        self._is_equality: list[bool] = structure.is_equality.tolist()
        for number, term in structure.terms.items():
            if term.operation == "sum":
                self.require_zero({**dict(zip(term.operands, term.data, strict=True)), number: -1.0})

    def add_variable(self, low: float = 0.0, high: float = math.inf, is_integer: bool = False) -> int:
        """Return the number of a new node, which sums can hold."""
        node = len(self._structure.nodes) + len(self.column_of)
        self.column_of[node] = len(self.ranges)
        self.ranges.append(Interval(low, high))
        self._is_integer.append(is_integer)
        return node

    def rows(self) -> list[tuple[WeightedSum, bool]]:
        """Return the rows so far, each with whether it is an equality."""
        return list(zip(self._rows, self._is_equality, strict=True))

    def require_zero(self, row: WeightedSum) -> None:
        self._rows.append(row)
        self._is_equality.append(True)

    def require_at_most_zero(self, row: WeightedSum) -> None:
        self._rows.append(row)
        self._is_equality.append(False)

    def scaled(self) -> "ScaledLinear":
        matrix, constants = sum_matrix(self._rows, self.column_of)
        cost, offset = sum_matrix([self._structure.cost], self.column_of)
        low, high = np.reshape(self.ranges, (-1, 2)).T
        is_integer = np.array(self._is_integer, dtype=bool)
        program = LinearProgram(
            cost=cost.toarray().ravel(),
            matrix=matrix,
            row_low=np.where(self._is_equality, -constants, -np.inf),
            row_high=-constants,
            low=low,
            high=high,
            is_integer=is_integer,
        )
        scales = np.full(len(low), np.nan)
        scales[: len(self._structure.scales)] = self._structure.scales
        return ScaledLinear(program, float(offset[0]), variable_units(low, high, is_integer, scales))


class ScaledLinear:
    """A linear program with its small rows and costs scaled up, since HiGHS's tolerances are absolute.

    Large rows stay as they are, because the model's tolerance applies to them unscaled.

    Parameters
    ----------
    program : LinearProgram
    offset : float
        The cost's constant part.
    units : ndarray
        What counts as 1 for each variable; 1 for an integer.
    """

    def __init__(self, program: LinearProgram, offset: float, units: Float) -> None:
        matrix = sparse.csr_array(program.matrix @ sparse.diags_array(units))
        matrix.eliminate_zeros()
        largest = np.zeros(matrix.shape[0])
        np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.data))
        self._row_units = np.where(largest > 0, np.minimum(largest, 1.0), 1.0)
        self._units = units
        self._offset = offset
        self.cost_unit = min(float(np.abs(program.cost * units).max(initial=0.0)), 1.0) or 1.0

        # A last variable, held at 1, carries the offset, so that HiGHS's gap is a share of the whole cost.
        matrix = sparse.csr_array(sparse.diags_array(1 / self._row_units) @ matrix)
        largest_values = np.maximum(np.abs(program.low), np.abs(program.high)) / units
        matrix.data[np.abs(matrix.data) * largest_values[matrix.indices] <= _NEGLIGIBLE_TERM] = 0.0
        matrix.eliminate_zeros()
        matrix.resize((matrix.shape[0], matrix.shape[1] + 1))
        self.program = LinearProgram(
            cost=np.append(program.cost * units, offset) / self.cost_unit,
            matrix=matrix,
            row_low=program.row_low / self._row_units,
            row_high=program.row_high / self._row_units,
            low=np.append(program.low / units, 1.0),
            high=np.append(program.high / units, 1.0),
            is_integer=np.append(program.is_integer, False),
        )

    @property
    def loses_coefficients(self) -> bool:
        """Whether HiGHS would take some coefficient for zero."""
        return bool((np.abs(self.program.matrix.data) <= _LEAST_COEFFICIENT).any())

    def point(self, scaled_x: Float) -> Float:
        """Return HiGHS's variables in their own units."""
        return scaled_x[: len(self._units)] * self._units

    def optimum(self, solution: Solution, variable_count: int, row_count: int) -> Optimum:
        """Return an optimal solution without integers as the optimum of the first variables and rows."""
        assert (
            solution.x is not None and solution.row_duals is not None and solution.variable_duals is not None
        )
        return Optimum(
            x=self.point(solution.x)[:variable_count],
            cost=solution.objective * self.cost_unit,
            error=0.0,
            row_duals=(solution.row_duals * self.cost_unit / self._row_units)[:row_count],
            variable_duals=(solution.variable_duals[:-1] * self.cost_unit / self._units)[:variable_count],
        )


def highs_options(tolerance: float) -> dict[str, bool | float | str]:
    """Return the options under which HiGHS's points keep a model's tolerance."""
    own_tolerance = max(min(_TOLERANCE_SHARE * tolerance, _MOST_TOLERANCE), LEAST_TOLERANCE)
    return {
        "primal_feasibility_tolerance": own_tolerance,
        "small_matrix_value": _LEAST_COEFFICIENT,
        "mip_abs_gap": 0.0,
    }


def variable_units(lower: Float, upper: Float, is_integer: Bool, scales: Float) -> Float:
    """Return what counts as 1 for each variable: by its scaling factor, or else its bounds if they are small."""
    sizes = np.maximum(np.abs(lower), np.abs(upper))
    by_bounds = np.where(sizes > _LEAST_UNIT, np.minimum(sizes, 1.0), 1.0)
    units = np.where(np.isnan(scales), by_bounds, 1 / scales)
    # Scaling by a power of two is exact.
    return np.where(is_integer, 1.0, np.exp2(np.round(np.log2(units))))


def sum_matrix(sums: list[WeightedSum], column_of: Mapping[int, int]) -> tuple[sparse.csr_array, Float]:
    """Return sums as a matrix over the given nodes' columns, and their constants."""
    with_constant = {ONE: len(column_of), **column_of}
    matrix = weight_matrix(sums, [terms.values() for terms in sums], with_constant)
    return sparse.csr_array(matrix[:, :-1]), matrix[:, [-1]].toarray().ravel()
