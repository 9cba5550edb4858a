"""Planning a site that is given as the text of its file."""

import numpy as np
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._schedule.check import plan_violations
from gridmeta._schedule.inputs.assemble import assemble
from gridmeta._schedule.site import Plan


def _profiles(columns, start="2025-06-02", step="h", zone=None):
    """Index the columns by time. The usual start is a Monday."""
    table = pd.DataFrame(columns)
    return table.set_index(pd.date_range(start, periods=len(table), freq=step, tz=zone))


@pytest.fixture
def net_of(tmp_path):
    def net_of(text):
        path = tmp_path / "site.toml"
        path.write_text(text, encoding="utf-8")
        return gm.read_network(path)

    return net_of


@pytest.fixture
def site_of(net_of):
    return lambda text, columns, **times: assemble(net_of(text), _profiles(columns, **times))


@pytest.fixture
def plan(net_of):
    def plan(text, columns, solver="auto", **times):
        return gm.schedule(net_of(text), _profiles(columns, **times), solver, seed=1, max_evals=2500)

    return plan


@pytest.fixture(params=["auto", "lshade"])
def costs(request, plan):
    """Assert that `auto`, or a named solver, finds a cost that was worked out by hand, and that the bound is it."""

    def costs(expected, text, columns, **times):
        result = plan(text, columns, request.param, **times)
        assert result.feasible, result.notes
        assert result.objective == pytest.approx(expected, rel=1e-6 if request.param == "auto" else 5e-3)
        assert result.lower_bound == pytest.approx(expected, rel=1e-5)
        return result

    return costs


@pytest.fixture
def broken(site_of):
    """Return what the check finds in a plan, given in kW for each device, by rule and in kW or kWh."""

    def broken(text, columns, *power_kw):
        site = site_of(text, columns)
        p_mw = np.column_stack(power_kw) / 1e3
        on = ~site.devices.committable | (p_mw > 0)
        found = plan_violations(site, Plan(p_mw, on, site.steps.demand_mw - p_mw.sum(axis=1)))
        named = {row.constraint.replace("2025-06-02 ", ""): 1e3 * row.violation for row in found}
        return {name: round(excess, 6) for name, excess in named.items() if excess > 1e-6}

    return broken
