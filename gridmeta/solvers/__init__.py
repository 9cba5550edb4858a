"""The solvers. Pass a name for the paper's settings, or an instance for your own: `QSCA(population=60)`."""

from ._auto import Auto
from ._cmaes import CMAES
from ._cssa import CSSA
from ._lqpso import LQPSO
from ._lshade import LSHADE
from ._mealpy import Mealpy
from ._qana import QANA
from ._qio import QIO
from ._qpso import QPSO
from ._qsca import QSCA
from ._registry import add_built_in as _add_built_in
from ._sca import SCA
from ._scipy import ScipyDE
from ._ssa import SSA

__all__ = [
    "CMAES",
    "CSSA",
    "LQPSO",
    "LSHADE",
    "QANA",
    "QIO",
    "QPSO",
    "QSCA",
    "SCA",
    "SSA",
    "Auto",
    "Mealpy",
    "ScipyDE",
]

_add_built_in(Auto, QSCA, CSSA, LQPSO, QANA, QIO, SCA, SSA, QPSO, LSHADE, CMAES, ScipyDE)
