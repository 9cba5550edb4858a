"""The duals of a program's optimum by the names of its blocks, and the price of demand that follows from them."""

import numpy as np

from .._core.arrays import Float
from .._grid.operation.ac_block import ACTIVE_BALANCE, REACTIVE_BALANCE, AcBlock
from .._grid.powerflow import kernel
from .._grid.powerflow.input_map import InputMap
from .._programs.nonlinear import NonlinearProgram
from .._programs.solution import Solution

# Ipopt ends inside its bounds, so also those that do not bind have a small dual. With a lower threshold more of
# them would get a price, and with a higher one a limit on a small element could lose its own.
_NEGLIGIBLE_DUAL = 1e-7


class Duals:
    """By how much the dispatch's objective rises with the binding bound of each row and variable.

    `objective_unit` is what 1 of the program's objective is in the dispatch's.
    """

    def __init__(self, program: NonlinearProgram, solution: Solution | None, objective_unit: float) -> None:
        assert solution is not None and solution.row_duals is not None and solution.variable_duals is not None
        self._program = program
        self._of_rows = _without_negligible(solution.row_duals) * objective_unit
        self._of_bounds = _without_negligible(solution.variable_duals) * objective_unit

    def of_rows(self, name: str) -> Float:
        """Return those of a block of rows, which the program may lack."""
        rows = self._program.rows
        return self._of_rows[rows[name]] if name in rows else np.empty(0)

    def of_bounds(self, name: str) -> Float:
        """Return those of a block of variables."""
        return self._of_bounds[self._program.variables[name]]

    def demand_prices(
        self, input_map: InputMap, by_slot: Float, block: AcBlock | None
    ) -> tuple[Float, Float]:
        """Return the rise of the objective per MW, and per Mvar, of demand at each node of one state.

        A demand adds to the node's rest. `by_slot` has the Lagrangian's slopes by the slots, apart from the block's
        balances.
        """
        nodes = np.arange(input_map.grid.nodes)
        active = by_slot[input_map.slots.node(kernel.REST_P, nodes)]
        reactive = by_slot[input_map.slots.node(kernel.REST_Q, nodes)]
        if block is not None:
            active[block.active_balance_nodes] -= self.of_rows(block.name(ACTIVE_BALANCE))
            reactive[block.reactive_balance_nodes] -= self.of_rows(block.name(REACTIVE_BALANCE))
        return active / input_map.grid.base_mva, reactive / input_map.grid.base_mva


def _without_negligible(duals: Float) -> Float:
    return np.where(np.abs(duals) > _NEGLIGIBLE_DUAL, duals, 0.0)
