"""The one way to Clarabel."""

import threading
from collections.abc import Mapping

import clarabel
import numpy as np
from scipy import sparse

from .._core.arrays import Float
from .conic import Cone, ConicProgram
from .conic_proof import Multipliers, proved_bound, proves_infeasibility
from .solution import Solution, Status
from .threads import run_interruptibly

# Clarabel's claims of infeasibility are not among these: they count only once their certificate is verified.
_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,  # to its reduced tolerances, like Ipopt's acceptable level
    "DualInfeasible": Status.UNBOUNDED,
    "MaxTime": Status.TIME_LIMIT,
    "MaxIterations": Status.WORK_LIMIT,
}
_CONES = {Cone.SECOND_ORDER: clarabel.SecondOrderConeT, Cone.SEMIDEFINITE: clarabel.PSDTriangleConeT}
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    # Each of these would hand back multipliers for another program than ours, to be completed.
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
}
# A proof charges a variable's residual times the far end of its box, unless the residual points to the near end.
# So for a box from zero to beyond _WIDE, the solver sees a cost that is lower by _TILT, which is somewhat more than
# its residuals. The bound loses about _TILT times the variable's value, and not times its far end.
_WIDE = 30.0
_TILT = 2e-7


def solve_conic(
    program: ConicProgram,
    seconds: float = np.inf,
    options: Mapping[str, bool | int | float | str] | None = None,
) -> Solution:
    """Solve a conic program. Ctrl-C interrupts Clarabel, and is then raised.

    However Clarabel ends, the solution's `bound` is proved, and so is the status INFEASIBLE, whose bound is
    infinite. `x` and `row_duals` are the last iterate's, `message` is Clarabel's own status, and `options`
    are its settings.
    """
    if (program.box.low > program.box.high).any():
        return Solution(Status.INFEASIBLE, bound=np.inf)

    settings = clarabel.DefaultSettings()
    for name, value in {**_SETTINGS, "time_limit": max(float(seconds), 0.0), **(options or {})}.items():
        setattr(settings, name, value)
    form = _StandardForm(program)
    hessian = sparse.diags_array(2 * program.curvature, format="csc")
    is_wide = (program.box.low == 0) & (program.box.high > _WIDE)
    tilted_cost = program.cost - _TILT * is_wide
    solver = clarabel.DefaultSolver(hessian, tilted_cost, form.matrix, form.offset, form.cones, settings)
    cancelled = threading.Event()
    solver.set_termination_callback(lambda _progress: cancelled.is_set())
    found = run_interruptibly(solver.solve, cancelled)

    message = str(found.status)
    status = _STATUSES.get(message, Status.FAILED)
    multipliers = form.multipliers(np.array(found.z))
    if status is not Status.OPTIMAL and proves_infeasibility(program, multipliers):
        return Solution(Status.INFEASIBLE, bound=np.inf, work=found.iterations, message=message)
    x = np.array(found.x)
    objective = np.inf
    if status is Status.OPTIMAL:
        objective = float(program.constant + program.cost @ x + program.curvature @ x**2)
    return Solution(
        status,
        x,
        objective,
        bound=proved_bound(program, multipliers),
        row_duals=multipliers.of_rows,
        work=found.iterations,
        message=message,
    )


class _StandardForm:
    """``offset - matrix @ x`` within `cones`: the equations, the lower bounds, the upper ones, and the cones."""

    def __init__(self, program: ConicProgram) -> None:
        low, high = program.row_range
        equations = np.flatnonzero(program.is_equation)
        lower = np.flatnonzero(np.isfinite(low) & ~program.is_equation)
        upper = np.flatnonzero(np.isfinite(high) & ~program.is_equation)
        self._program = program
        self._rows = np.concatenate([equations, lower, upper])
        self._signs = np.repeat([1.0, 1.0, -1.0], [len(equations), len(lower), len(upper)])
        bounds = np.concatenate([(low[equations] + high[equations]) / 2, low[lower], high[upper]])

        matrices = [sparse.diags_array(self._signs) @ program.rows[self._rows]]
        offsets = [-self._signs * bounds]
        self.cones = [clarabel.ZeroConeT(len(equations)), clarabel.NonnegativeConeT(len(lower) + len(upper))]
        for block in program.cones:
            matrices.append(block.entries.widened(len(program.cost)))
            offsets.append(block.entries.offset)
            self.cones += [_CONES[block.kind](block.size)] * block.cones
        self.matrix = -sparse.vstack(matrices, format="csc")
        self.matrix.eliminate_zeros()
        self.offset = np.concatenate(offsets)

    def multipliers(self, z: Float) -> Multipliers:
        """Sort Clarabel's dual variables by the program's rows and cones."""
        lengths = [len(self._rows), *(len(block.entries) for block in self._program.cones)]
        of_bounds, *of_cones = np.split(z, np.cumsum(lengths)[:-1])
        of_rows = np.bincount(self._rows, self._signs * of_bounds, len(self._program.is_equation))
        return Multipliers(of_rows.astype(float), of_cones)
