"""The solvers. Pass a name for the paper's settings, or an instance for your own: `QSCA(population=60)`."""

from ._adapters.cmaes import CMAES
from ._adapters.mealpy import Mealpy
from ._adapters.scipy_de import ScipyDE
from ._auto.solver import Auto
from ._papers.cssa import CSSA
from ._papers.lqpso import LQPSO
from ._papers.lshade import LSHADE
from ._papers.qana import QANA
from ._papers.qio import QIO
from ._papers.qpso import QPSO
from ._papers.qsca import QSCA
from ._papers.sca import SCA
from ._papers.ssa import SSA
from ._registry import add_built_in as _add_built_in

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
