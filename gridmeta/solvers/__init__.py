"""The solvers. Pass a name for the paper's settings, or an instance for your own: `QSCA(population=60)`."""

from ._auto import Auto
from ._qsca import QSCA
from ._registry import register_solver
from ._sca import SCA

__all__ = ["QSCA", "SCA", "Auto"]

for _solver in (Auto, QSCA, SCA):
    register_solver(_solver.name, _solver)
