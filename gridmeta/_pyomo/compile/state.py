"""The hook by which a block solves its own equations, so that they need no search.

A block, or the model, with an attribute `_gridmeta_state` is asked `block._gridmeta_state.bind(block)`.
It returns a State, or None for a block like any other. A dispatch model gives its power flow in this way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._core.arrays import Float
from ..._core.result import Result

_HOOK = "_gridmeta_state"

# An independent check of a result, given the values of a state's inputs. It keeps `x` and `names`.
Finisher = Callable[[Result, Float], Result]


class State(NamedTuple):
    """Variables that follow from others. The two functions must survive cloudpickle.

    Attributes
    ----------
    inputs : list of VarData
        They are searched, unless they are fixed.
    outputs : list of VarData
        Their bounds become inequalities, and a fixed one becomes an equality.
    equations : list of ConstraintData
        They are left out of the search, and verified at the final point.
    solve : callable
        From shape (n, inputs) to shape (n, outputs), with a row of NaN where it fails.
    finish : Finisher
    """

    inputs: list[Any]
    outputs: list[Any]
    equations: list[Any]
    solve: Callable[[Float], Float]
    finish: Finisher


def states_of(model: Any) -> list[State]:
    """Return the states that the model and its active blocks offer."""
    blocks = [block for block in model.block_data_objects(active=True) if hasattr(block, _HOOK)]
    offered = [getattr(block, _HOOK).bind(block) for block in blocks]
    return [state for state in offered if state is not None]
