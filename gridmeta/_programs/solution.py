"""What HiGHS, Ipopt or Clarabel says of a program."""

import enum
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Float


class Status(enum.Enum):
    """Why the solver ended. Each value is a claim, made only when the solver makes it."""

    OPTIMAL = "optimal"  # within HiGHS's gap; or a local optimum, to Ipopt's acceptable level at least
    INFEASIBLE = "infeasible"  # proved: by HiGHS, or by a verified certificate from Clarabel
    LOCALLY_INFEASIBLE = "locally infeasible"  # Ipopt ended at a local minimum of the violation
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    WORK_LIMIT = "work limit"  # on nodes or iterations
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """The outcome of one solve of a minimisation.

    Attributes
    ----------
    status : Status
    x : ndarray or None
        From HiGHS the best feasible point, if there is one. From the others the last iterate, feasible or not.
    objective : float
        The objective at `x`; infinite unless `x` is known to be feasible.
    bound : float
        No feasible point has a lower objective. Minus infinity where nothing is proved.
    row_duals, variable_duals : ndarray or None
        By how much the optimum rises when the binding bound of a row or a variable rises by one.
        Only an optimal solution without integers has them.
    work : int
        The nodes of a mixed-integer program, or else the iterations.
    simplex_iterations : int
        Those of HiGHS, over all nodes.
    message : str
        Ipopt's or Clarabel's own words for how it ended, such as "Restoration_Failed".
    """

    status: Status
    x: Float | None = None
    objective: float = np.inf
    bound: float = -np.inf
    row_duals: Float | None = None
    variable_duals: Float | None = None
    work: int = 0
    message: str = ""
    simplex_iterations: int = 0
