"""Descent to a local optimum of the continuous variables, by SciPy's SLSQP and L-BFGS-B."""

import contextlib
from typing import Any

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.memory import require_memory
from ..._core.stage import Stage
from .finite_differences import Derivatives, differentiate, row_norms
from .points import Point, excess, measure_one
from .projection import project
from .scales import magnitude, reach

# Above this, SLSQP's dense algebra costs more than its better steps save.
_MOST_DENSE_VARIABLES = 100
_SLSQP_MATRICES = 9  # its work space, in square matrices
# When variables are scaled by their sizes, one near zero counts as this many units, or it could hardly move.
_LEAST_UNITS = 0.03
# As a share of the tolerance: a point this close counts as on its constraints. With the whole tolerance, the
# iterate that breaks them most would win.
_ON_CONSTRAINTS = 1e-3

# The next five are in the scaled variables and functions of a pass.
_FARTHEST_BOUND = 1e7  # one further away only spoils the quadratic subproblem; points are clipped anyway
_UNDEFINED_VALUE = 1e3  # stands for every function at an undefined point, so that the line search backs away
_PROJECTABLE_VIOLATION = 1e-3  # beyond it, a projection on fixed slopes is unlikely to arrive
_INEQUALITY_SLACK = 1e-14  # keeps rounding from making two opposite inequalities inconsistent
_LEAST_PIVOT = 1e-7  # below it, an equality differs from the others only by the noise of its slopes

# A pass is given up when its setbacks add up to more than this. With fewer, a hard start would end it.
_MOST_SETBACKS = 3
# A line search has failed, a whole setback, after this many trials or with a step this short.
_FAILED_TRIALS = 10
_FAILED_STEP = 1e-11
_SLOW_TRIALS = 5  # more make part of a setback
_RECOVERY = 0.2  # the part of a setback that a quick line search takes back


class _Stalled(Exception):
    """Ends a pass that makes no progress, or that asks for a point or a gradient that does not exist."""


def descend(stage: Stage, point: Point, passes: int = 5, least_gain: float = 1e-7) -> Point:
    """Return a local optimum with the integers held, or `point` itself if nothing is better.

    No one scaling suits every problem, so passes alternate between the variables' ranges and their sizes,
    until one gains less than the share `least_gain` of the cost. The first pass takes forward differences,
    and the others central ones.
    """
    if stage.is_integer.all() or not point.defined:
        return point
    if point.has_constraints:
        require_memory(
            _SLSQP_MATRICES * stage.dimension**2,
            f"A descent with constraints on {stage.dimension:,} variables",
            "Write the problem as a Pyomo model, whose sparsity is used, or choose a swarm such as qana.",
        )
    # L-BFGS-B suffers most from a poor scaling, so there the sizes come one pass later.
    is_large = stage.dimension > _MOST_DENSE_VARIABLES and not point.has_constraints
    passes_by_size = range(2 if is_large else 1, passes, 2)
    # A cost that tends to zero would show a large relative gain for ever.
    negligible_cost = least_gain**2 * min(abs(point.cost), 1)

    for number in range(passes):
        is_first = number == 0
        scale = magnitude(stage, point.x, _LEAST_UNITS) if number in passes_by_size else reach(stage, point.x)
        found = _Pass(stage, point, scale, central=not is_first).run()
        has_gained = found.beats(point, least_gain * (abs(point.cost) + least_gain))
        point = found
        has_reached_zero = point.feasible and abs(point.cost) < negligible_cost
        if not is_first and (has_reached_zero or not has_gained):
            break
    return point


class _Pass:
    """One run of SciPy's solver.

    The solver sees the continuous variables as ``z = (x - start) / scale``, and each function divided by its
    largest slope at the start. It asks for functions and slopes one by one, so the latest of each are kept.
    """

    def __init__(self, stage: Stage, start: Point, scale: Float, central: bool) -> None:
        self._stage = stage
        self._start = start
        self._scale = scale
        self._central = central
        self._continuous = np.flatnonzero(~stage.is_integer)
        self._unit = scale[self._continuous]

        self._best = start
        self._latest = start
        self._latest_z = np.zeros(len(self._continuous))
        self._slopes = self._differentiate(start)
        self._slopes_z = np.zeros(len(self._continuous))
        self._cost_norm = float(row_norms(self._slopes.cost))
        self._constraint_norms = row_norms(self._slopes.constraints)

        self._trials = 0  # of the present line search
        self._setbacks = 0.0

    def run(self) -> Point:
        """Return the best point of the pass."""
        from scipy.optimize import Bounds, minimize

        if self._is_flat() or self._needs_other_integers():
            return self._start
        bounds = Bounds(self._scaled_bound(self._stage.min_value), self._scaled_bound(self._stage.max_value))
        with contextlib.suppress(_Stalled):
            ended = minimize(self._cost, self._latest_z, jac=self._gradient, bounds=bounds, **self._method())
            self._move_to(ended.x)

        last = self._latest
        if last.violation > _ON_CONSTRAINTS * last.tolerance and self._is_nearly_feasible(last):
            last = project(self._stage, last)
        return min(self._best, last, key=Point.key)

    def _is_flat(self) -> bool:
        """Tell whether no slope at the start shows a way to improve."""
        if self._slopes.cost.any():
            return False
        return self._start.violation == 0 or not self._slopes.constraints.any()

    def _needs_other_integers(self) -> bool:
        """Tell whether the start breaks a constraint on the integers alone."""
        if not self._stage.has_integers:
            return False
        is_broken = excess(self._start.constraints, self._start.is_equality) > self._start.tolerance
        has_slope = self._slopes.constraints.any(axis=1)
        return bool((is_broken & ~has_slope).any())

    def _is_nearly_feasible(self, point: Point) -> bool:
        if not point.defined:
            return False
        scaled = point.constraints / self._constraint_norms
        return bool(excess(scaled, point.is_equality).max() < _PROJECTABLE_VIOLATION)

    def _scaled_bound(self, bound: Float) -> Float:
        z = ((bound - self._start.x) / self._scale)[self._continuous]
        return np.where(np.abs(z) < _FARTHEST_BOUND, z, np.copysign(np.inf, z))

    # SciPy's options. The limits on iterations are only a backstop, and the tolerances are about as tight as
    # the finite differences allow.

    def _method(self) -> dict[str, Any]:
        n = len(self._continuous)
        if n > _MOST_DENSE_VARIABLES and not self._start.has_constraints:
            options = {"maxiter": 20 * n, "maxfun": 40 * n, "ftol": 1e-13, "gtol": 1e-10, "maxcor": 30}
            return {"method": "L-BFGS-B", "options": options}
        options = {"maxiter": 50 + 10 * n, "ftol": 1e-12 if self._central else 1e-10}
        return {"method": "SLSQP", "constraints": self._slsqp_constraints(), "options": options}

    def _slsqp_constraints(self) -> list[dict[str, Any]]:
        start = self._start
        slopes = self._slopes.constraints / self._constraint_norms[:, None]
        # A broken constraint that no continuous variable can mend would block every step.
        can_hold = slopes.any(axis=1) | (start.constraints < 0)
        inequalities = np.flatnonzero(~start.is_equality & can_hold)
        equalities = _independent_rows(slopes, among=start.is_equality)

        constraints = []
        if len(inequalities):
            constraints.append(self._slsqp_constraint("ineq", inequalities, _INEQUALITY_SLACK))
        if len(equalities):
            constraints.append(self._slsqp_constraint("eq", equalities, 0.0))
        return constraints

    def _slsqp_constraint(self, kind: str, rows: Int, slack: float) -> dict[str, Any]:
        """Return some constraints in SLSQP's form, in which an inequality holds at or above zero."""
        return {
            "type": kind,
            "fun": lambda z: slack - self._constraints(z)[rows],
            "jac": lambda z: -self._jacobian(z)[rows],
        }

    # The scaled problem

    def _cost(self, z: Float) -> float:
        self._move_to(z)
        if not self._latest.defined:
            return _UNDEFINED_VALUE
        return (self._latest.cost - self._start.cost) / self._cost_norm

    def _constraints(self, z: Float) -> Float:
        self._move_to(z)
        if not self._latest.defined:
            return np.full(len(self._constraint_norms), _UNDEFINED_VALUE)
        return self._latest.constraints / self._constraint_norms

    def _gradient(self, z: Float) -> Float:
        self._update_slopes(z)
        return self._slopes.cost / self._cost_norm

    def _jacobian(self, z: Float) -> Float:
        self._update_slopes(z)
        return self._slopes.constraints / self._constraint_norms[:, None]

    def _move_to(self, z: Float) -> None:
        """Make `z` the latest point, and evaluate it if it is new."""
        if (z == self._latest_z).all():
            return
        if not np.isfinite(z).all():
            raise _Stalled
        self._trials += 1
        x = self._start.x.copy()
        x[self._continuous] += self._unit * z
        self._latest = measure_one(self._stage, x)
        self._latest_z = z.copy()
        if self._latest.key(_ON_CONSTRAINTS) < self._best.key(_ON_CONSTRAINTS):
            self._best = self._latest

    def _update_slopes(self, z: Float) -> None:
        """Measure the slopes at `z` if it is new, which means that a line search has ended there."""
        if (z == self._slopes_z).all():
            return
        self._move_to(z)
        self._judge_line_search(z)
        if self._latest.defined:
            self._slopes_z = z.copy()
            self._slopes = self._differentiate(self._latest)
        elif self._start.has_constraints:
            raise _Stalled

    def _differentiate(self, point: Point) -> Derivatives:
        """Return the derivatives with respect to z."""
        slopes = differentiate(self._stage, point, self._continuous, self._scale, central=self._central)
        return Derivatives(slopes.cost * self._unit, slopes.constraints * self._unit)

    def _judge_line_search(self, z: Float) -> None:
        """Count setbacks. At a kink, or where nothing is feasible, SLSQP would creep on to its last iteration."""
        step = np.abs(z - self._slopes_z).max()
        if self._trials > _FAILED_TRIALS or step < _FAILED_STEP:
            setback = 1.0
        elif self._trials > _SLOW_TRIALS:
            # Long line searches are normal until the curvature along each variable has been learnt.
            setback = _MOST_SETBACKS / (_MOST_SETBACKS + len(z))
        else:
            setback = -_RECOVERY
        self._setbacks = max(self._setbacks + setback, 0.0)
        self._trials = 0
        if self._setbacks > _MOST_SETBACKS:
            raise _Stalled


def _independent_rows(slopes: Float, among: Bool) -> Int:
    """Return a largest set of independent rows: SLSQP refuses redundant equalities."""
    from scipy.linalg import qr

    rows = np.flatnonzero(among)
    if not len(rows):
        return rows
    triangle, pivot_order = qr(slopes[rows].T, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _LEAST_PIVOT)
    return np.sort(rows[pivot_order[:rank]])
