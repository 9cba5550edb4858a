"""What a result says of its outages."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from ..._core.errors import listing
from ..._core.result import Result
from ..._grid.network.elements import Net
from ..._grid.operation.emergency import shares_by_weights, unread_emergency_columns
from ..._grid.operation.limits import TOLERANCE_PU, Violation, violation_table
from ..._grid.operation.outage_check import OutageVerdict, failures, outage_table

COST_OF_SECURITY = "cost_of_security"


def with_outages(result: Result, verdicts: list[OutageVerdict]) -> Result:
    """Add the outages to the result of an intact net. It stays feasible only if all required ones are secure."""
    failed = failures(verdicts)
    violations = result.violations
    if failed:
        of_outages = violation_table([row for verdict in failed for row in _violations(verdict, result.net)])
        of_outages = of_outages.sort_values("violation", ascending=False, kind="stable")
        violations = pd.concat([table for table in (violations, of_outages) if len(table)], ignore_index=True)
    required = [verdict for verdict in verdicts if verdict.outage.is_required]
    excesses_pu = [verdict.excess_pu for verdict in required]
    return dataclasses.replace(
        result,
        feasible=result.feasible and not failed,
        max_violation=max(result.max_violation, 0.0, *excesses_pu, *violations["violation"]),
        violations=violations,
        figures={"outages_secure": len(required) - len(failed), "outages_not_secure": len(failed)}
        | result.figures,
        details={"outages": outage_table(result.net, verdicts)} | result.details,
        notes=[*_notes(verdicts, result.net), *result.notes],
    )


def with_cost_of_security(result: Result, plain_objective: float) -> Result:
    """Add by how much the objective exceeds that of the dispatch without outages."""
    figures = {
        "objective_without_outages": plain_objective,
        COST_OF_SECURITY: result.objective - plain_objective,
    }
    return dataclasses.replace(result, figures=result.figures | figures)


def _violations(verdict: OutageVerdict, net: Net) -> Iterator[Violation]:
    outage = verdict.outage
    if verdict.limit is not None and verdict.limit.violation > TOLERANCE_PU:
        yield verdict.limit._replace(constraint=outage.after(verdict.limit.constraint))
    if verdict.cut_off_mw:
        yield Violation(
            outage.after("max cut_off_mw"), verdict.cut_off_mw, 0.0, verdict.cut_off_mw / net.sn_mva
        )


def _notes(verdicts: list[OutageVerdict], net: Net) -> Iterator[str]:
    required = [verdict for verdict in verdicts if verdict.outage.is_required]
    failed = failures(verdicts)
    if failed:
        yield f"NOT SECURE against {len(failed)} of {_outages(len(required))}: {_names(failed)}."
    elif required:
        yield f"Secure against {len(required)} of {_outages(len(required))}."
    else:
        yield "Each branch cuts buses off, so n-1 requires no outage, and this result says nothing of security."

    listed = [verdict for verdict in verdicts if not verdict.outage.is_required]
    if listed:
        yield (
            f"n-1 leaves out {_outages(len(listed))} that would cut buses off, and feasible says nothing of "
            f"{'them' if len(listed) > 1 else 'it'}: {_names(listed)}."
        )

    confirmed = sum(verdict.is_confirmed for verdict in verdicts)
    if confirmed == len(verdicts):
        yield "runpp has solved every outage."
    else:
        yield (
            f"runpp has solved {confirmed} of the outages, beginning with the tightest that hold. The others rest on "
            'gridmeta\'s own power flow. The column "runpp" of the outages says which.'
        )
    if shares_by_weights(net):
        yield "After an outage, the machines take up the change of power by their slack_weight."
    yield from unread_emergency_columns(net)


def _outages(count: int) -> str:
    return "1 outage" if count == 1 else f"{count} outages"


def _names(verdicts: list[OutageVerdict]) -> str:
    return listing(verdict.outage.name for verdict in verdicts)
