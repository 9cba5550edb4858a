"""The secure dispatch as a Job: each candidate is solved intact and after every outage."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ..._core.arrays import Complex, Float
from ..._core.options import Options
from ..._core.problem import Evaluation
from ..._core.result import Result, with_note
from ..._core.run import Halt
from ..._core.stage import Stage
from ..._grid.network.validate import blame, refuse
from ..._grid.operation.outage_check import failures, judge_outages
from ..._grid.operation.outage_screen import OutageScreen
from ..._grid.operation.outages import AFTER_OUTAGE, Outage
from ..._run.solve import solve_problem
from ...solvers._auto.rounds import search_globally
from ..opf import OptimalPowerFlow
from ..power_flow import set_points
from ..problem import DispatchProblem, penalty_per_mw
from ..report import checked_result
from .report import COST_OF_SECURITY, with_cost_of_security, with_outages

# An outage's excess counts as at most this, as it does if the power flow diverges.
_LARGEST_EXCESS_PU = 10.0
# Beyond about this, an outage's inequality grows only with the logarithm of its excess. Otherwise the penalty on one
# that cannot be secured would pull a population away from securing the others.
_LINEAR_EXCESS_PU = 3e-3
# That flattens the penalty, so it starts this many times steeper than the one on the intact network's limits.
_STEEPER = 3.0


class SecureDispatchProblem(DispatchProblem):
    """After the inequalities of a plain dispatch comes one for each required outage, and last the *rank*.

    A run's answer is the point whose largest inequality is least, and among equals the cheapest. That must not trade
    the intact network's limits, or outages that can be secured, for one that cannot. So the rank is the number of
    outages that are not secure, and more than all of them if the intact network breaks a limit. It has no penalty.
    """

    def __init__(self, opf: OptimalPowerFlow, outages: list[Outage], repair: bool = False) -> None:
        super().__init__(opf, repair)
        nodes = opf.grid.nodes_of("ext_grid")
        shares_bus = (nodes >= 0) & (np.count_nonzero(nodes[:, None] == nodes, axis=1) > 1)
        complaint = "a dispatch with outages takes one ext_grid at a bus. Make the others gens"
        refuse(list(blame(opf.grid.net, "ext_grid", shares_bus, complaint)))

        self.name = f"{self.name} with outages"
        self._outages = outages
        self._screen = OutageScreen(opf.input_map, [outage for outage in outages if outage.is_required])
        if self.penalty_weights is not None:
            mw_per_pu = max(opf.total_mw, opf.grid.base_mva)  # the worst limit may be of any kind
            of_outages = np.full(len(self._screen.outages), _STEEPER * penalty_per_mw(opf) * mw_per_pu)
            self.penalty_weights = np.concatenate([self.penalty_weights, of_outages, [0.0]])
        self._plain_objective: float | None = None  # of this run

    def unseen_rules(self) -> dict[str, Iterable[bytes]]:
        # The values show only each outage's worst limit.
        return {"outages": self._outage_rules()} | super().unseen_rules()

    def _outage_rules(self) -> Iterator[bytes]:
        """Yield what tells this problem from one with other outages, emergency limits or weights."""
        state = self._screen.state
        yield repr([(outage.table, outage.row) for outage in self._screen.outages]).encode()
        for numbers in (state.constraints.low, state.constraints.high, state.grid.slack_weight):
            yield np.sort(numbers).astype(np.float32).tobytes()  # whatever the nodes' order and the rounding

    # Evaluating

    def evaluate_population(self, x: Float) -> Evaluation:
        plain = super().evaluate_population(x)
        assert plain.inequalities is not None
        start = self._start_for(x)
        intact = self._screen.intact(set_points(self.opf, self._engine, x, start), start)
        worst_pu = np.clip(self._screen.worst(intact), -_LARGEST_EXCESS_PU, _LARGEST_EXCESS_PU)

        intact_pu = plain.inequalities.max(axis=1, initial=0.0)
        not_secure = np.count_nonzero(worst_pu > self.tolerance, axis=1)
        rank = np.where(intact_pu <= self.tolerance, not_secure, worst_pu.shape[1] + 1 + intact_pu)
        flattened = _LINEAR_EXCESS_PU * np.arcsinh(worst_pu / _LINEAR_EXCESS_PU)
        return Evaluation(plain.objective, np.column_stack([plain.inequalities, flattened, rank]))

    # Searching

    def run_strategy(self, stage: Stage) -> bool:
        if not self._screen.outages:  # as on a radial feeder, of which n-1 requires nothing
            return super().run_strategy(stage)
        assert self.start is not None
        self._plain_objective = None
        with stage.substage("present set points") as substage:
            substage.evaluate(substage.encode(self.start[None]))
        with stage.substage("without outages") as substage:
            plain, voltage = self._plain_optimum(stage)
            if _is_optimised(plain) and not self.opf.has_function:
                self._plain_objective = plain.objective
            self._evaluate_from(substage, plain.x, voltage)
        if plain.stop == "interrupted":
            raise KeyboardInterrupt

        is_secure = stage.incumbent is not None and np.array_equal(stage.incumbent.x, plain.x)
        is_secure = is_secure and stage.standing().max_violation <= self.tolerance
        is_unsettled = is_secure and plain.stop == "budget"
        if is_secure or not plain.feasible:
            for note in plain.notes:
                stage.add_note(note)
        if plain.feasible:
            is_unsettled |= self._secure(stage, plain.x, voltage, hold_steps=is_secure)
        else:
            stage.set_failure("No outage was searched, since even the intact network breaks limits.")
        if self.opf.has_function:
            search_globally(stage)
        elif is_unsettled:
            raise Halt("budget")
        return True

    def _plain_optimum(self, stage: Stage) -> tuple[Result, Complex]:
        """Run `auto` without the outages, in the time that is left, and without any function of the user's."""
        job = _UncheckedDispatch(self.opf.without_functions())
        seconds = max(stage.seconds_left, np.finfo(float).tiny)  # a time limit must be positive
        seed = int(stage.rng.integers(2**31))
        return solve_problem(job, "auto", Options(seed, time_limit=seconds)), job.voltage

    def polish(self, stage: Stage) -> bool:
        if not self._screen.outages:
            return super().polish(stage)
        incumbent = stage.incumbent
        if self.opf.has_function or incumbent is None or incumbent.cost == np.inf or not stage.dimension:
            return False
        voltage = self._voltage(incumbent.x, self._start_for(incumbent.x[None]))
        self._secure(stage, incumbent.x, voltage, hold_steps=True)
        return True

    def _secure(self, stage: Stage, x: Float, voltage: Complex, hold_steps: bool) -> bool:
        """Search with Ipopt from a point, and keep the answer's prices. Return whether the search used up its runs."""
        from ..auto import note_unsettled  # casadi is loaded only if Ipopt is needed
        from ..held_optimum import incumbents_prices
        from ..regions import OperatingPoint, Regions
        from .search import SecureSearch

        regions = Regions(self.opf)
        region = regions.root()._replace(forward=x[regions.dclines] > 0)
        _, powers = self._solve_flow(x, voltage)
        search = SecureSearch(self.opf, self._screen, stage, self._evaluate_from)
        runs = search.optimise(OperatingPoint(region, np.inf, x, powers, voltage, np.empty(0)), hold_steps)
        if self.opf.has_function:
            return False
        if runs is not None:
            runs.conclude()
            self._prices |= incumbents_prices(runs, self._solve_flow, stage.seconds_left)
        else:
            stage.add_note(
                "Ipopt optimised with predictions of the outages, and not with their own equations. "
                "So the best objective may be somewhat lower, and there are no prices."
            )
        note_unsettled(stage, search.unsettled)
        if not search.has_settled:
            stage.add_note("The search ended before it had sorted out which outages it can secure.")
        return bool(search.unsettled.open) or not search.has_settled

    def finish(self, result: Result) -> Result:
        plain_objective = self._plain_objective
        self._plain_objective = None
        voltage = self._voltage(result.x, self._known_voltages.get(result.x.tobytes()))
        checked = super().finish(result)
        if "generation" not in checked.details:  # runpp diverged
            return with_note(checked, "So no outage was checked.")

        screen = self._screen
        if len(screen.outages) < len(self._outages):
            screen = OutageScreen(self.opf.input_map, self._outages)
        intact = screen.intact(set_points(self.opf, self._engine, result.x[None], voltage), voltage)
        screened = screen.nearest_limits(intact)
        is_cut_short = result.stop in ("time_limit", "interrupted")
        verdicts = judge_outages(
            checked.net, self.opf.grid, self._outages, screened, only_tightest=is_cut_short
        )
        if checked.feasible and failures(verdicts):
            if "nodal_prices" in checked.details:
                checked = checked_result(self.opf, result, voltage, prices=None)
            no_proof = (
                "No set points were found that secure all outages. That does not prove that there are none."
            )
            checked = dataclasses.replace(checked, notes=[no_proof, *checked.notes])
        if checked.feasible and plain_objective is not None:
            checked = with_cost_of_security(checked, plain_objective)
        return with_outages(checked, verdicts)

    def with_plain_reference(self, result: Result, max_evals: int | None, seconds: float) -> Result:
        """Add the cost of security where the search has not: against `auto` without outages, if time is left."""
        has_ended = result.stop in ("converged", "budget") and seconds > 0
        is_intact = all(AFTER_OUTAGE in name for name in result.violations["constraint"])
        if COST_OF_SECURITY in result.figures or not (has_ended and is_intact):
            return result
        max_evals = max_evals if self.opf.has_function else None
        plain = solve_problem(_UncheckedDispatch(self.opf), "auto", Options(result.seed, max_evals, seconds))
        if plain.stop == "interrupted":
            return dataclasses.replace(result, stop=plain.stop)
        return with_cost_of_security(result, plain.objective) if _is_optimised(plain) else result


def _is_optimised(result: Result) -> bool:
    return result.feasible and result.stop in ("converged", "budget")


class _UncheckedDispatch(DispatchProblem):
    """A plain dispatch that is only a start, so that its answer needs no runpp but its `voltage`."""

    def finish(self, result: Result) -> Result:
        self.voltage = self._voltage(result.x, self._known_voltages.get(result.x.tobytes()))
        return result
