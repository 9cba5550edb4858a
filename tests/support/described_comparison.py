"""Schedule a described site with gridmeta, from its files, and hold the result against the MILP and the audit."""

import tempfile
from pathlib import Path

import gridmeta as gm
from described_audit import Audit
from described_site import write_site

# The gap at which `auto` may stop.
COST_TOLERANCE = 1e-4
# A sum over all steps of what the audit tolerates in one.
WISH_TOLERANCE_KWH = 0.02


def schedule_from_files(site, solver="auto", **options):
    """Return the net that gridmeta reads from the site's files, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        site_path, profiles_path = write_site(site, Path(folder))
        net = gm.read_network(site_path)
        profiles = gm.read_profiles(profiles_path)
    return net, gm.schedule(net, profiles, solver, **options)


def cost_error(cost, expected):
    """Return the signed error, as a share of the expected cost or, for a cost near 0, of 10."""
    return (cost - expected) / max(abs(expected), 10)


def false_claims(site, best, net, result):
    """Return what is untrue in any solver's result. `best` is the MILP's optimum."""
    if not result.feasible:
        return []
    audit = Audit(site, net, result.table)
    found = [f"called feasible, but breaks {rule}" for rule in audit.broken]
    if abs(cost_error(result.objective, audit.cost)) > 1e-6:
        found.append(f"is said to cost {result.objective:.6f}, but costs {audit.cost:.6f}")
    if best is None:
        return [*found, "called feasible, but the MILP has no plan"]

    for wish in ("outside_limits_kwh", "final_shortfall_kwh"):
        missed_kwh = getattr(audit, wish)
        needed_kwh = getattr(best, wish)
        if missed_kwh > needed_kwh + WISH_TOLERANCE_KWH:
            found.append(f"{wish} is {missed_kwh:.4f}, but {needed_kwh:.4f} is enough")
    if cost_error(result.objective, best.cost) < -COST_TOLERANCE:
        found.append(f"costs {result.objective:.6f}, less than the optimum {best.cost:.6f}")
    if result.lower_bound is not None and cost_error(result.lower_bound, best.cost) > 1e-5:
        found.append(f"has the bound {result.lower_bound:.6f}, above the optimum {best.cost:.6f}")
    return found


def differences(site, best, net, result):
    """Return what is untrue in the result of `auto`, and where it falls short of the MILP's optimum."""
    found = false_claims(site, best, net, result)
    if best is None:
        return found
    if not result.feasible:
        found.append(f"called infeasible, but the MILP has a plan for {best.cost:.6f}")
    elif cost_error(result.objective, best.cost) > COST_TOLERANCE:
        found.append(f"costs {result.objective:.6f}, more than the optimum {best.cost:.6f}")
    return found
