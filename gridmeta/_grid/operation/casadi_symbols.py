"""Vectors of symbols as casadi's columns."""

import casadi

from ..._core.arrays import Float
from ..._programs.nonlinear import Expression, stack, take, times
from ..powerflow.devices import Tabulated
from .symbols import spline_weights


class CasadiSymbols:
    """`Symbols` for casadi, with the sums that an objective needs.

    Parameters
    ----------
    dcline_forward : Expression or ndarray, optional
        For each dcline whose power is an input, 1 if it sends from its from end, and otherwise 0. The losses
        jump where the direction changes, so a smooth program must be told it.
    """

    cos = staticmethod(casadi.cos)
    sin = staticmethod(casadi.sin)
    asin = staticmethod(casadi.asin)
    exp = staticmethod(casadi.exp)
    where = staticmethod(casadi.if_else)
    abs = staticmethod(casadi.fabs)
    take = staticmethod(take)
    join = staticmethod(stack)
    times = staticmethod(times)

    def __init__(self, dcline_forward: Expression | None = None) -> None:
        self._dcline_forward = dcline_forward

    def is_forward(self, p: Expression) -> Expression:
        if self._dcline_forward is None:
            raise ValueError("A dcline's power is an input, so its direction must be given.")
        return self._dcline_forward

    def weights(self, table: Tabulated, position: Expression) -> Expression:
        return spline_weights(self, table, position)

    def entry(self, vector: Expression, position: int) -> Expression:
        return vector[position]

    def total(self, vector: Expression) -> Expression:
        return casadi.sum1(vector)

    def dot(self, vector: Expression, weights: Float) -> Expression:
        return casadi.sum1(vector * weights)
