"""What `auto` and a polish do on a dispatch: Ipopt for all that is smooth, and a search over the rest."""

import numpy as np

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .branch_and_bound import DiscreteSearch
from .ipopt_runs import Evaluate, IpoptRuns
from .opf import OptimalPowerFlow
from .regions import OperatingPoint
from .relaxation import least_violation, solve_relaxation


def optimise(opf: OptimalPowerFlow, stage: Stage, evaluate: Evaluate, x: Float, voltage: Complex) -> None:
    """Search from the net's own set points and their voltages, which may be NaN."""
    runs = IpoptRuns(opf, stage, evaluate)
    root = solve_relaxation(runs, x, voltage)
    if not root.is_solved:
        return

    discrete = DiscreteSearch(runs)
    if not runs.regions.branches(root):
        if runs.regions.reversible_dclines:
            with runs.substage("neighbours"):
                discrete.try_neighbours(root)
        return

    with runs.substage("rounding"):
        discrete.dive(root)
    with runs.substage("neighbours"):
        discrete.try_neighbours(root)
    with runs.substage("branch and bound") as substage:
        lowest_open = discrete.branch_and_bound(root)
        if lowest_open is not None:
            substage.note = f"stopped with regions open down to {lowest_open:.10g}; "
    if runs.best is None:
        least_violation(runs, root.x, root.voltage)


def refine(
    opf: OptimalPowerFlow, stage: Stage, evaluate: Evaluate, x: Float, voltage: Complex, powers: Float
) -> None:
    """Improve a point, with its whole steps, smooth pieces and dclines' directions held.

    `voltage` is its power flow, or NaN, and `powers` are its values of `opf.powers`.
    """
    runs = IpoptRuns(opf, stage, evaluate)
    regions = runs.regions
    point = OperatingPoint(
        region=regions.root()._replace(forward=x[regions.dclines] > 0),
        objective=np.inf,
        x=x,
        nonsmooth_powers=powers[[term.position for term in regions.nonsmooth]],
        voltage=voltage,
        variables=runs.nlp.start(x, voltage if np.isfinite(voltage).all() else None),
    )
    with runs.substage("ipopt"):
        DiscreteSearch(runs).round_and_solve(point)
