"""The hook by which a block solves its own equations, so that they need no search.

A block, or the model, with an attribute `_gridmeta_state` is asked `block._gridmeta_state.bind(block)`.
The answer is a State, or None for a block like any other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .._core.arrays import Float

if TYPE_CHECKING:
    from .._core.result import Result


class State(NamedTuple):
    """Variables that follow from others. The two functions must survive cloudpickle."""

    inputs: list[Any]  # VarData; searched unless fixed
    outputs: list[Any]  # VarData; their bounds become inequalities, and a fixed one an equality
    equations: list[Any]  # ConstraintData; left out of the search, and verified at the final point
    solve: Callable[[Float], Float]  # (n, inputs) to (n, outputs), with NaN rows where it fails
    finish: Callable[[Result, Float], Result]  # an independent check, given the inputs; keeps x and names


def bound_states(model: Any) -> list[State]:
    blocks = [block for block in model.block_data_objects(active=True) if hasattr(block, "_gridmeta_state")]
    states = [block._gridmeta_state.bind(block) for block in blocks]
    return [state for state in states if state is not None]
