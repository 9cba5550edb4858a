"""The one way to Ipopt, which comes with casadi."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from .._core.arrays import Float
from .nonlinear import Bounds, NonlinearProgram
from .repeated import PartFunctions, RepeatedProgram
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
# casadi catches Ctrl-C, and ends the solve with one of these; the second if it came while an iteration was shown.
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")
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


class Iteration(NamedTuple):
    """Where Ipopt stands after one of its iterations."""

    number: int  # 0 is the start
    objective: float
    infeasibility: float  # the largest distance of a row from its bounds


class Linearisation(NamedTuple):
    """A program's values and first derivatives at one point."""

    objective: float
    gradient: Float
    rows: Float
    jacobian: sparse.csc_array


Watcher = Callable[[Iteration], None]
IpoptOptions = Mapping[str, int | float | str]  # by Ipopt's own names


class Ipopt:
    """Solves one program any number of times. Its exact sparse derivatives are worked out only once.

    Parameters
    ----------
    program : NonlinearProgram or RepeatedProgram
    options : mapping, optional
        Ipopt's own, by its names.
    """

    def __init__(
        self, program: NonlinearProgram | RepeatedProgram, options: IpoptOptions | None = None
    ) -> None:
        self._program = program
        self._bounds = program.bounds
        self._options = {**_IPOPT_DEFAULTS, **(options or {})}
        self._plain_solver = _first_solver(program, {**_CASADI_OPTIONS, "ipopt": self._options})
        self._solvers_by_options = {frozenset[tuple[str, Any]](): self._plain_solver}

    def solve(
        self,
        start: Float,
        *,
        parameters: Float | None = None,
        bounds: Bounds | None = None,
        seconds: float = np.inf,
        watcher: Watcher | None = None,
        options: IpoptOptions | None = None,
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
        watcher : callable, optional
            Gets each `Iteration`.
        options : mapping, optional
            Replace some of Ipopt's options in this solve.
        """
        if parameters is None:
            parameters = self._program.parameter_values({})
        if bounds is None:
            bounds = self._bounds
        callback = None if watcher is None else _IterationCallback(watcher, bounds)
        if seconds == np.inf and callback is None:
            solver = self._kept_solver(options or {})
        else:
            solver = self._solver(seconds, callback, options or {})
        found = solver(
            x0=start, p=parameters, lbx=bounds.low, ubx=bounds.high, lbg=bounds.row_low, ubg=bounds.row_high
        )
        statistics = solver.stats()
        if statistics["return_status"] in _INTERRUPTED:
            raise KeyboardInterrupt
        return _solution(found, statistics)

    def objective(self, x: Float, parameters: Float) -> float:
        """Return the objective at a point."""
        return float(self._plain_solver.get_function("nlp_f")(x, parameters))

    def rows(self, x: Float, parameters: Float) -> Float:
        """Return the rows' values at a point."""
        return np.asarray(self._plain_solver.get_function("nlp_g")(x, parameters).full().ravel())

    def linearise(self, x: Float, parameters: Float) -> Linearisation:
        """Return the values and the exact derivatives that Ipopt would see."""
        objective, gradient = self._plain_solver.get_function("nlp_grad_f")(x, parameters)
        rows, jacobian = self._plain_solver.get_function("nlp_jac_g")(x, parameters)
        pattern = jacobian.sparsity()
        by_column = (np.array(jacobian.nonzeros()), pattern.row(), pattern.colind())
        return Linearisation(
            float(objective),
            gradient.full().ravel(),
            rows.full().ravel(),
            sparse.csc_array(by_column, shape=jacobian.shape),
        )

    def functions(self) -> PartFunctions:
        """Return the rows and the derivatives, for a program that holds many copies of this one."""
        return PartFunctions._make(map(self._plain_solver.get_function, ("nlp_g", "nlp_jac_g", "nlp_hess_l")))

    def _kept_solver(self, changes: IpoptOptions) -> Any:
        key = frozenset(changes.items())
        if key not in self._solvers_by_options:
            self._solvers_by_options[key] = self._solver(np.inf, None, changes)
        return self._solvers_by_options[key]

    def _solver(self, seconds: float, callback: "_IterationCallback | None", changes: IpoptOptions) -> Any:
        """Return another solver. casadi fixes a solver's options, but lets two share derivatives."""
        plain = self._plain_solver
        ipopt_options = {**self._options, **changes}
        if seconds < np.inf:
            ipopt_options["max_wall_time"] = max(float(seconds), _LEAST_SECONDS)
        derivatives = {name: plain.get_function(name) for name in plain.get_function()}
        options = {**_CASADI_OPTIONS, "ipopt": ipopt_options, "cache": derivatives}
        if callback is not None:
            options["iteration_callback"] = callback
        return casadi.nlpsol("program", "ipopt", plain.oracle(), options)


def _first_solver(program: NonlinearProgram | RepeatedProgram, options: dict[str, Any]) -> Any:
    """Work out a program's derivatives, and return a solver that holds them."""
    if isinstance(program, RepeatedProgram):
        graphs, derivatives = program.for_ipopt()
        return casadi.nlpsol("program", "ipopt", graphs, options | derivatives)
    if not program.mapped:
        symbols = {"x": program.x, "p": program.p, "f": program.objective, "g": program.g}
        return casadi.nlpsol("program", "ipopt", symbols, options)
    chain_rule = program.chain_rule
    objective = chain_rule.value(program.objective)
    graphs = {"x": chain_rule.x, "p": chain_rule.p, "f": objective, "g": chain_rule.value(program.g)}
    return casadi.nlpsol(
        "program", "ipopt", graphs, options | chain_rule.for_ipopt(program.objective, program.g)
    )


class _IterationCallback(casadi.Callback):
    """Passes the iterations of one solve to a watcher. casadi calls it with the outputs of a solver."""

    def __init__(self, watcher: Watcher, bounds: Bounds) -> None:
        super().__init__()
        self._watcher = watcher
        self._bounds = bounds
        self._iterations = 0
        self.construct("iteration", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, position: int) -> Any:
        lengths = {"f": 1, "g": len(self._bounds.row_low)}
        name = casadi.nlpsol_out(position)
        return casadi.Sparsity.dense(lengths[name]) if name in lengths else casadi.Sparsity(0, 0)

    def eval(self, values: list[Any]) -> list[int]:
        """Return 1 to stop Ipopt, and 0 to let it go on."""
        try:
            outputs = dict(zip(casadi.nlpsol_out(), values, strict=True))
            rows = outputs["g"].full().ravel()
            excess = np.maximum(self._bounds.row_low - rows, rows - self._bounds.row_high)
            self._watcher(Iteration(self._iterations, float(outputs["f"]), float(excess.max(initial=0.0))))
            self._iterations += 1
        except KeyboardInterrupt:
            return [1]
        return [0]


def _solution(found: dict[str, Any], statistics: dict[str, Any]) -> Solution:
    message = statistics["return_status"]
    status = _STATUSES.get(message, Status.FAILED)
    x = found["x"].full().ravel()
    # Where Ipopt refuses a program before its first iteration, casadi's count is whatever its memory held.
    iterations = statistics["iter_count"] if "iterations" in statistics else 0
    if status is not Status.OPTIMAL:
        return Solution(status, x, work=iterations, message=message)
    # casadi's multipliers are those of f + lam (g - bound), so the optimum changes with the bound by -lam.
    return Solution(
        status,
        x,
        float(found["f"]),
        row_duals=-found["lam_g"].full().ravel(),
        variable_duals=-found["lam_x"].full().ravel(),
        work=iterations,
        message=message,
    )
