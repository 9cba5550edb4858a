"""The solvers. Pass a name for the paper's settings, or an instance for your own: `QSCA(population=60)`."""

from ._auto import Auto
from ._cmaes import CMAES
from ._cssa import CSSA
from ._lqpso import LQPSO
from ._lshade import LSHADE
from ._qana import QANA
from ._qio import QIO
from ._qpso import QPSO
from ._qsca import QSCA
from ._registry import register_solver as _register
from ._sca import SCA
from ._ssa import SSA

__all__ = ["CMAES", "CSSA", "LQPSO", "LSHADE", "QANA", "QIO", "QPSO", "QSCA", "SCA", "SSA", "Auto"]

for _solver in (Auto, QSCA, CSSA, LQPSO, QANA, QIO, SCA, SSA, QPSO, LSHADE, CMAES):
    _register(_solver.name, _solver)
