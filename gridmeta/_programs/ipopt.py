"""The one way to Ipopt, which comes with casadi."""

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from .._core.arrays import Float
from .nonlinear import Bounds, NonlinearProgram
from .solution import Solution, Status

# All other outcomes count as failures. That includes diverging iterates, which only hint at an unbounded program.
_STATUSES = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,  # within the options acceptable_*
    "Feasible_Point_Found": Status.OPTIMAL,  # of a program with as many equations as variables
    "Infeasible_Problem_Detected": Status.LOCALLY_INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.WORK_LIMIT,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
}
# casadi catches Ctrl-C, and ends the solve with this status.
_INTERRUPTED = "NonIpopt_Exception_Thrown"
# Ipopt refuses a time limit that is not positive.
_LEAST_SECONDS = 1e-3

_IPOPT_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the results
}
_CASADI_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,  # crossed bounds end in a status, and not in an exception
    # The duals of parameters would need a further derivative of the whole program.
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


class Ipopt:
    """Solves one program any number of times. Its exact sparse derivatives are worked out only once.

    Parameters
    ----------
    program : NonlinearProgram
    options : mapping, optional
        Ipopt's own, by its names.
    """

    def __init__(
        self, program: NonlinearProgram, options: Mapping[str, int | float | str] | None = None
    ) -> None:
        self.program = program
        self._options = {**_IPOPT_DEFAULTS, **(options or {})}
        symbols = {"x": program.x, "p": program.p, "f": program.objective, "g": program.g}
        self._solver = casadi.nlpsol("program", "ipopt", symbols, {**_CASADI_OPTIONS, "ipopt": self._options})

    def solve(
        self,
        start: Float,
        *,
        parameters: Float | None = None,
        bounds: Bounds | None = None,
        seconds: float = np.inf,
    ) -> Solution:
        """Look for a local optimum. Ctrl-C interrupts Ipopt, and is then raised.

        Parameters
        ----------
        start : ndarray
            A value for each variable; see `NonlinearProgram.point`.
        parameters : ndarray, optional
            A value for each parameter, if the program has any; see `NonlinearProgram.parameter_values`.
        bounds : Bounds, optional
            Replace the program's own in this solve.
        seconds : float
            The time limit of this solve, which Ipopt checks after each iteration.
        """
        if parameters is None:
            parameters = self.program.parameter_values({})
        if bounds is None:
            bounds = self.program.bounds
        solver = self._solver if seconds == np.inf else self._limited_to(seconds)
        found = solver(
            x0=start, p=parameters, lbx=bounds.low, ubx=bounds.high, lbg=bounds.row_low, ubg=bounds.row_high
        )
        statistics = solver.stats()
        if statistics["return_status"] == _INTERRUPTED:
            raise KeyboardInterrupt
        return _solution(found, statistics)

    def _limited_to(self, seconds: float) -> Any:
        """Return a solver with a time limit. casadi fixes a solver's options, but lets two share derivatives."""
        derivatives = {name: self._solver.get_function(name) for name in self._solver.get_function()}
        ipopt_options = {**self._options, "max_wall_time": max(float(seconds), _LEAST_SECONDS)}
        options = {**_CASADI_OPTIONS, "ipopt": ipopt_options, "cache": derivatives}
        return casadi.nlpsol("program", "ipopt", self._solver.oracle(), options)


def _solution(found: dict[str, Any], statistics: dict[str, Any]) -> Solution:
    status = _STATUSES.get(statistics["return_status"], Status.FAILED)
    x = found["x"].full().ravel()
    # Where Ipopt refuses a program before its first iteration, casadi's count is whatever its memory held.
    iterations = statistics["iter_count"] if "iterations" in statistics else 0
    if status is not Status.OPTIMAL:
        return Solution(status, x, work=iterations)
    # casadi's multipliers are those of f + lam (g - bound), so the optimum changes with the bound by -lam.
    return Solution(
        status,
        x,
        float(found["f"]),
        row_duals=-found["lam_g"].full().ravel(),
        variable_duals=-found["lam_x"].full().ravel(),
        work=iterations,
    )
