"""What the stages of one run of `auto` share."""

from ..._core.stage import Stage
from .._local.integer_search import LocalSearch
from .agreement import Agreement
from .budget import Budget


class AutoState:
    """The state that `auto` hands from one of its stages to the next.

    Attributes
    ----------
    stage : Stage
        The whole search, of which each of `auto`'s stages takes a substage.
    budget : Budget
    agreement : Agreement
    local_search : LocalSearch
        One for all stages, so that none repeats another's work on a choice of the integers.
    has_root : bool
        Whether the problem is a system, and solved.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.budget = Budget(stage)
        self.agreement = Agreement(stage)
        self.local_search = LocalSearch()
        self.has_root = False
