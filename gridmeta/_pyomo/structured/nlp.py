"""A model as Ipopt's program, with exact sparse derivatives."""

import math
import time
from typing import NamedTuple

import casadi
import numpy as np
from scipy import sparse

from ..._core.arrays import Float
from ..._programs.highs import Effort, solve_linear
from ..._programs.ipopt import Ipopt, IpoptOptions, Linearisation
from ..._programs.linear import LinearProgram
from ..._programs.nonlinear import Bounds, NonlinearBuilder, stack
from ..._programs.solution import Solution, Status
from ..claims import Optimum
from .classification import Classification
from .expressions import Kinks, Symbols
from .linear_model import ScaledLinear, highs_options, variable_units
from .presolve import Limits, Presolve, Presolved

# Ipopt's tolerance on the rows as a share of the model's, and the one at which it may stop if rounding is in the way.
_TOLERANCE_SHARE = 0.01
_ACCEPTABLE_TOLERANCE_SHARE = 0.5
_LEAST_TOLERANCE = 1e-12  # rounding seldom allows less
# Two inequalities that pin a point leave Ipopt no interior, so each has this share of the tolerance as room.
_ROOM_SHARE = 1e-4
# A row whose slopes are all below the first number is scaled up, by at most the second.
_FLAT_ROW = 1e-3
_MOST_ROW_FACTOR = 1e12
_IPOPT_OPTIONS: dict[str, int | float | str] = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    # By default Ipopt widens every bound a little. Moving its end back inside can then break a steep row.
    "bound_relax_factor": 0.0,
    "max_iter": 1_000,
}
# An optimum is confirmed if its optimality conditions leave less than this share of the cost in doubt.
_MOST_DOUBT = 1e-5
# A variable this near to a bound, as a share of its size, is moved onto it if that breaks no row.
_AT_BOUND = 1e-7
# A held kink's two sides are equal if they differ by less than this share of their size.
_AT_KINK = 1e-6
_MOST_PIECES = 10  # that one solve moves through


class LocalEnd(NamedTuple):
    """Where one solve has ended."""

    x: Float
    status: Status
    cost: float = math.inf  # infinite unless Ipopt has converged
    optimum: Optimum | None = None  # if the optimality conditions are confirmed as well


class ModelNlp:
    """The program of one model. Its variables are the model's, in their units, and then one for each kink.

    Attributes
    ----------
    cost_unit : float
        What 1 of Ipopt's objective is in the model's cost.
    units : ndarray
        What 1 of each of Ipopt's variables is in the model.
    solves, iterations : int
        Ipopt's work so far.
    size : int
        The variables, the rows and their first derivatives, by which the time of an iteration grows.
    """

    def __init__(self, kind: Classification, tolerance: float, samples: list[Float]) -> None:
        """`samples` are some points, from which the size of the cost's slope is taken."""
        structure = kind.structure
        self._kind = kind
        self._structure = structure
        self._tolerance = tolerance
        self._kinks = Kinks.of(structure, lambda: kind.preferences)
        self._symbols = Symbols(structure.nodes)
        self._count = len(structure.variables)
        units = variable_units(structure.lower, structure.upper, structure.is_integer, structure.scales)
        self.units = np.append(units, np.ones(len(self._kinks.nodes)))
        self.solves = 0
        self.iterations = 0

        self._ipopt = self._build()
        self._unscaled = np.ones(self._program.parameters.size)
        linearisations = [self._ipopt.linearise(self._program_point(x), self._unscaled) for x in samples]
        self.cost_unit = self._cost_unit(linearisations)
        self._row_factors = _row_factors(linearisations)[: len(structure.rows)]
        self._parameters = np.append(1 / self.cost_unit, self._row_factors)
        self._pattern = sparse.csr_array(linearisations[0].jacobian)
        self._pattern.data[:] = 1.0
        self.size = sum(self._pattern.shape) + self._pattern.nnz

        self._presolve = Presolve(structure)

    # Building

    def _build(self) -> Ipopt:
        structure = self._structure
        kinks = self._kinks
        builder = NonlinearBuilder()
        x = builder.add_variables("model", self._count) * self.units[: self._count]
        # A kink that nothing presses at the optimum would drift away without a bound on its far side.
        low, high = np.reshape([self._kind.box_ranges[node] for node in kinks.nodes], (-1, 2)).T
        room = 1 + high - low
        kink_values = builder.add_variables("kinks", len(kinks.nodes), low=low - room, high=high + room)
        cost_factor = builder.add_parameters("cost factor", 1)
        row_factors = builder.add_parameters("row factors", len(structure.rows))

        given = {node: position for position, node in enumerate([*structure.variables, *kinks.nodes])}
        sums = [structure.cost, *structure.rows, *kinks.sides(structure)]
        values = self._symbols.sums(given, stack([x, kink_values]), sums)
        cost, rows, sides = casadi.vertsplit(values, [0, 1, 1 + len(structure.rows), len(sums)])
        low = np.where(structure.is_equality, 0.0, -np.inf)
        high = np.where(structure.is_equality, 0.0, _ROOM_SHARE * self._tolerance)
        builder.add_rows("model", row_factors * rows, low=low, high=high)
        if kinks.nodes:
            builder.add_rows("kinks", np.tile(kinks.signs, 2) * (sides - stack([kink_values] * 2)), high=0.0)
            symbols = casadi.SX.sym("x", self._count)
            true_values = self._symbols.sums(
                structure.position_of, symbols, [{node: 1.0} for node in kinks.nodes]
            )
            self._true_kink_values = casadi.Function("kinks", [symbols], [true_values])

        tolerances = {
            "constr_viol_tol": max(_TOLERANCE_SHARE * self._tolerance, _LEAST_TOLERANCE),
            "acceptable_constr_viol_tol": max(
                _ACCEPTABLE_TOLERANCE_SHARE * self._tolerance, _LEAST_TOLERANCE
            ),
        }
        self._program = builder.build(cost_factor * cost)
        return Ipopt(self._program, _IPOPT_OPTIONS | tolerances)

    def _cost_unit(self, linearisations: list[Linearisation]) -> float:
        """Ipopt scales a steep objective down by itself, but would stop early on a flat one."""
        if self._structure.cost_scale is not None:
            return 1 / self._structure.cost_scale
        slopes = np.abs([each.gradient for each in linearisations])
        return min(float(slopes[np.isfinite(slopes)].max(initial=0.0)), 1.0) or 1.0

    def _program_point(self, x: Float) -> Float:
        kink_values = self._true_kink_values(x).full().ravel() if self._kinks.nodes else np.empty(0)
        return np.append(x, np.nan_to_num(kink_values)) / self.units

    # Solving

    def rows_at(self, x: Float) -> tuple[Float, sparse.csc_array]:
        """Return the model's rows and their Jacobian, for a model without kinks."""
        at = self._ipopt.linearise(self._program_point(x), self._unscaled)
        return at.rows, sparse.csc_array(at.jacobian @ sparse.diags_array(1 / self.units))

    @property
    def has_kinks(self) -> bool:
        return bool(self._kinks.nodes)

    def solve(
        self, start: Float, limits: Limits, seconds: float, options: IpoptOptions | None = None
    ) -> LocalEnd:
        """Look for a local optimum within the limits. An integer counts as continuous, unless they hold it."""
        self.solves += 1
        deadline = time.perf_counter() + seconds
        presolved = self._presolve.narrow(limits)
        narrowed = presolved.limits
        point = self._program_point(np.clip(start, *narrowed))
        bounds = self._bounds(narrowed)
        bounds.row_high[presolved.implied_rows] = np.inf
        if self._breaks_fixed_rows(point, bounds):
            return LocalEnd(np.clip(start, *narrowed), Status.INFEASIBLE)

        solution, is_between_pieces = self._solve_by_pieces(point, bounds, deadline, options)
        assert solution.x is not None
        point = self._onto_bounds(solution.x, bounds) if solution.status is Status.OPTIMAL else solution.x
        x = np.clip((point * self.units)[: self._count], *narrowed)
        if solution.status is not Status.OPTIMAL:
            return LocalEnd(x, solution.status)
        optimum = None if is_between_pieces else self._confirmed(x, solution, bounds, presolved)
        return LocalEnd(x, solution.status, solution.objective * self.cost_unit, optimum)

    def _bounds(self, limits: Limits) -> Bounds:
        bounds = self._program.bounds.copy()
        bounds.low[: self._count] = limits.lower / self.units[: self._count]
        bounds.high[: self._count] = limits.upper / self.units[: self._count]
        return bounds

    def _breaks_fixed_rows(self, point: Float, bounds: Bounds) -> bool:
        """Lift the bounds of the rows that no free variable is in, and tell whether one of those is broken."""
        is_fixed = self._pattern @ (bounds.low < bounds.high) == 0
        if not is_fixed.any():
            return False
        is_broken = ~(self._excess(point, bounds)[is_fixed] <= self._tolerance)
        bounds.row_low[is_fixed] = -np.inf
        bounds.row_high[is_fixed] = np.inf
        return bool(is_broken.any())

    def _excess(self, point: Float, bounds: Bounds) -> Float:
        rows = self._ipopt.rows(point, self._unscaled)
        return np.maximum(np.maximum(bounds.row_low - rows, rows - bounds.row_high), 0.0)

    def _solve_by_pieces(
        self, point: Float, bounds: Bounds, deadline: float, options: IpoptOptions | None
    ) -> tuple[Solution, bool]:
        """Solve on the start's smooth piece, and cross kinks while that gains. Tell whether it ends at one."""
        is_held = ~self._kinks.is_pressed
        if not is_held.any():
            return self._run(point, bounds, deadline, options), False

        kink_rows = self._program.rows["kinks"].reshape(2, -1)[:, is_held]
        columns = np.arange(kink_rows.shape[1])
        held_side = self._ipopt.rows(point, self._parameters)[kink_rows].argmax(axis=0)
        best = None
        for _ in range(_MOST_PIECES):
            bounds.row_low[kink_rows] = -np.inf
            bounds.row_low[kink_rows[held_side, columns]] = 0.0
            solution = self._run(point, bounds, deadline, options)
            if best is not None and not solution.objective < best.objective:
                break
            best = solution
            assert solution.x is not None
            point = solution.x
            other_side = self._ipopt.rows(point, self._parameters)[kink_rows[1 - held_side, columns]]
            is_at_kink = other_side >= -_AT_KINK * np.maximum(np.abs(point[self._count :][is_held]), 1.0)
            if solution.status is not Status.OPTIMAL or not is_at_kink.any():
                return solution, False
            held_side = np.where(is_at_kink, 1 - held_side, held_side)
        assert best is not None
        return best, True

    def _run(self, point: Float, bounds: Bounds, deadline: float, options: IpoptOptions | None) -> Solution:
        is_equality = bounds.row_low == bounds.row_high
        if is_equality.sum() > (bounds.low < bounds.high).sum():
            # Ipopt refuses more equalities than variables, even if some repeat others.
            room = _TOLERANCE_SHARE * self._tolerance * is_equality
            bounds = bounds._replace(row_low=bounds.row_low - room, row_high=bounds.row_high + room)
        seconds = deadline - time.perf_counter()
        solution = self._ipopt.solve(
            point, parameters=self._parameters, bounds=bounds, seconds=seconds, options=options
        )
        self.iterations += solution.work
        return solution

    def _onto_bounds(self, point: Float, bounds: Bounds) -> Float:
        """An interior point ends just inside its bounds. Move it onto them, if the rows hold as well there."""
        near = _AT_BOUND * np.maximum(np.abs(point), 1.0)
        moved = np.where(point - bounds.low <= near, bounds.low, point)
        moved = np.where(bounds.high - point <= near, bounds.high, moved)
        if np.array_equal(moved, point):
            return point
        allowed = np.maximum(self._excess(point, bounds), _ROOM_SHARE * self._tolerance)
        is_no_dearer = self._ipopt.objective(moved, self._parameters) <= self._ipopt.objective(
            point, self._parameters
        )
        return moved if is_no_dearer and (self._excess(moved, bounds) <= allowed).all() else point

    # Judging

    def _confirmed(
        self, x: Float, solution: Solution, bounds: Bounds, presolved: Presolved
    ) -> Optimum | None:
        """Check Ipopt's optimum, whose own test passes on any slope that is flat enough, as that of -log(x) is."""
        point = solution.x
        assert point is not None and solution.row_duals is not None
        at = self._ipopt.linearise(point, self._parameters)
        slopes = at.gradient - at.jacobian.T @ solution.row_duals  # of the Lagrangian, without the bounds
        room = np.where(slopes > 0, point - bounds.low, bounds.high - point)
        moves = np.clip(room, 0.0, np.maximum(np.abs(point), 1.0))
        doubt = np.abs(slopes[moves > 0]) @ moves[moves > 0] + np.abs(solution.row_duals) @ np.abs(at.rows)
        if not self._kind.is_continuous or not doubt <= _MOST_DOUBT * max(abs(solution.objective), 1.0):
            return None
        row_duals = solution.row_duals[: len(self._structure.rows)] * self._row_factors * self.cost_unit
        variable_duals = (np.nan_to_num(slopes) * self.cost_unit / self.units)[: self._count]
        self._presolve.restore_duals(presolved, row_duals, variable_duals)
        return Optimum(
            x, solution.objective * self.cost_unit, float(doubt) * self.cost_unit, row_duals, variable_duals
        )

    def is_proved_infeasible(self, x: Float, limits: Limits, seconds: float) -> bool:
        """Tell whether the tangents at a point leave no feasible one, which for a convex model is a proof."""
        sides = self._kind.convex_sides
        if sides is None:
            return False
        point = self._program_point(x)
        at = self._ipopt.linearise(point, self._unscaled)
        if not (np.isfinite(at.rows).all() and np.isfinite(at.jacobian.data).all()):
            return False
        sides = np.append(sides, np.ones(2 * len(self._kinks.nodes)))
        limit = at.jacobian @ point - at.rows
        bounds = self._bounds(limits)
        tangents = LinearProgram(
            cost=np.zeros(len(point)),
            matrix=sparse.csr_array(at.jacobian),
            row_low=np.where(sides <= 0, limit - self._tolerance, -np.inf),
            row_high=np.where(sides >= 0, limit + self._tolerance, np.inf),
            low=bounds.low,
            high=bounds.high,
            is_integer=np.zeros(len(point), bool),
        )
        scaled = ScaledLinear(tangents, 0.0, np.ones(len(point)))
        if scaled.loses_coefficients:
            return False
        solution = solve_linear(scaled.program, Effort(seconds=seconds), highs_options(self._tolerance))
        return solution.status is Status.INFEASIBLE


def _row_factors(linearisations: list[Linearisation]) -> Float:
    """Return the factor for each row. Ipopt scales steep rows down by itself, but takes flat ones for met."""
    slopes = np.zeros(len(linearisations[0].rows))
    for at in linearisations:
        np.fmax.at(slopes, at.jacobian.indices, np.abs(at.jacobian.data))
    return np.where((slopes > 0) & (slopes < _FLAT_ROW), np.minimum(1 / slopes, _MOST_ROW_FACTOR), 1.0)
