"""Other solvers on a Pyomo model. Each reads the NL file that Pyomo writes, and returns its objective."""

import math
import tempfile
from contextlib import contextmanager
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo

TOLERANCE = 1e-6


@contextmanager
def nl_file(model):
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "model.nl")
        model.write(path)
        yield path


def by_highs(model):
    """Pyomo's own interface to HiGHS, on one thread."""
    pyo.SolverFactory("highs").solve(model, options={"threads": 1})
    return pyo.value(model.cost)


def by_ipopt_or_bonmin(model, seconds=600):
    """One run of Ipopt, or with integers of Bonmin's branch and bound. NaN if it ends at no feasible point."""
    program = casadi.NlpBuilder()
    with nl_file(model) as path:
        program.import_nl(path)
    options = {"print_time": False, "show_eval_warnings": False}
    quiet = {"print_level": 0, "sb": "yes"}
    if any(program.discrete):
        name = "bonmin"
        quiet |= {"bb_log_level": 0, "nlp_log_level": 0}
        # With its own default, the adaptive strategy, Bonmin fails at the root of more of the models.
        options |= {"bonmin": quiet | {"time_limit": seconds, "mu_strategy": "monotone"}}
    else:
        name = "ipopt"
        options |= {"ipopt": quiet}
    symbols = {"x": casadi.vcat(program.x), "f": program.f, "g": casadi.vcat(program.g)}
    solver = casadi.nlpsol("peer", name, symbols, options | {"expand": True, "discrete": program.discrete})
    found = solver(x0=program.x_init, lbx=program.x_lb, ubx=program.x_ub, lbg=program.g_lb, ubg=program.g_ub)
    rows = casadi.Function("rows", [symbols["x"]], [symbols["g"]])(found["x"]).full().ravel()
    excess = np.maximum(np.array(program.g_lb) - rows, rows - np.array(program.g_ub)).max(initial=0.0)
    # Both widen each bound by 1e-8 of its size, so their points get more than gridmeta's tolerance.
    return float(found["f"]) if excess <= 100 * TOLERANCE and abs(float(found["f"])) < 1e30 else math.nan


def by_scip(model, seconds):
    """The optimum that SCIP proves, to a gap of 1e-6; NaN if the time does not suffice."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with nl_file(model) as path:
        scip.readProblem(path)
    scip.setParams({"limits/time": seconds, "limits/gap": 1e-6})
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() in ("optimal", "gaplimit") else math.nan
