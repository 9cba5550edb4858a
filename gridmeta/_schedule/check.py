"""The independent check: each step through runpp, and each device's limits read off the plan."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandapower

from .._core.arrays import Bool, Float
from .._grid.network.elements import Net
from .._grid.network.pandapower_internals import translated_errors
from .._grid.operation.limits import Limits
from .._grid.operation.verify import run_pandapower
from .._grid.powerflow.flows import SolvedNet
from .decoding.network import working_net, write_set_points
from .inputs.steps import step_label
from .site import TOLERANCE, Site

Violation = tuple[str, float, float, float]  # name, value, limit and amount


class Replay(NamedTuple):
    """What runpp says of a plan, shape (steps,); NaN where it diverges."""

    slack_mw: Float
    state: dict[str, Float]  # losses, extreme voltages and the highest loading
    violations: list[Violation]
    worst: float  # the largest excess, also below the tolerance
    first_net: Net


def replay(site: Site, p_mw: Float) -> Replay:
    net, steps = working_net(site), len(site.index)
    points, limits = site.set_points(np.arange(steps), p_mw), Limits(net)
    rows, worst = np.full((steps, 5), np.nan), 0.0
    violations: list[Violation] = []
    write_set_points(net, points, 0)
    first_net = copy.deepcopy(net)
    run_pandapower(first_net)
    for step, converged in enumerate(_run_steps(site, net, points)):
        time = step_label(site.index, step)
        if not converged:
            violations.append((f"power flow does not converge at {time}", np.nan, np.nan, np.inf))
            continue
        solved = SolvedNet(net)
        rows[step, 0] = solved[f"{site.slack.table}.p_mw"][0, site.slack.row]
        rows[step, 1:] = 0.0 if site.is_one_bus else _state(solved)
        excess = float(limits.excess(solved).max(initial=0.0))
        worst = max(worst, excess)
        if not excess <= TOLERANCE:
            broken = limits.table(net, TOLERANCE).itertuples(index=False)
            violations += [
                (f"{name} at {time}", value, limit, amount) for name, value, limit, amount in broken
            ]
    titles = ("losses_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent")
    state = {} if site.is_one_bus else dict(zip(titles, rows.T[1:], strict=True))
    return Replay(rows[:, 0], state, violations, worst, first_net)


def _run_steps(site: Site, net: Net, points: dict[str, Float]) -> Iterator[bool]:
    """Solve the net for one step after the other; yield whether runpp converged."""
    # runpp reads this in per unit, which on a large base is too coarse for a small site.
    net.user_pf_options["tolerance_mva"] = 1e-8 / max(net.sn_mva, 1.0)
    # Reusing the admittance matrix saves four fifths of the time, but pandapower then updates only P and Q.
    machines = len(net.gen) + len(net.ext_grid) + len(net.dcline) + len(net.xward)
    can_recycle = machines == 1 and not any(key.endswith("vm_pu") for key in points)
    if can_recycle:
        _add_spur(net, net[site.slack.table]["bus"].iloc[site.slack.row])
    converged = False
    for step in range(len(site.index)):
        write_set_points(net, points, step)
        converged = (converged and can_recycle and _rerun(net)) or run_pandapower(net)
        yield converged


def _add_spur(net: Net, bus: int) -> None:
    """runpp keeps nothing to reuse of a net that is all slack. An idle bus changes no flow."""
    idle = pandapower.create_bus(net, net.bus.at[bus, "vn_kv"])
    pandapower.create_impedance(net, bus, idle, 0.1, 0.1, net.sn_mva)


def _rerun(net: Net) -> bool:
    with translated_errors():
        try:
            pandapower.runpp(net, recycle={"bus_pq": True, "gen": False, "trafo": False})
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return False
    return True


def _state(solved: SolvedNet) -> tuple[float, ...]:
    loading = np.hstack([solved[f"{table}.loading_percent"] for table in ("line", "trafo", "trafo3w")])
    highest = np.fmax.reduce(loading, axis=None, initial=0.0)
    return solved.losses_mw[0], np.nanmin(solved.vm_pu), np.nanmax(solved.vm_pu), highest


def device_violations(site: Site, p_mw: Float, on: Bool) -> Iterator[Violation]:
    """Yield every limit of a device that the plan breaks, by however little."""
    devices, steps, energy = site.devices, site.steps, site.energy_mwh(p_mw)
    for j, element in enumerate(site.elements):
        p, running, name = p_mw[:, j], on[:, j], element.label(site.net)
        rules = [
            ("least power", p, steps.low_mw[:, j] * running, -1),
            ("most power", p, steps.high_mw[:, j] * running, 1),
        ]
        if devices.is_battery[j]:
            final = np.append(np.full(len(p) - 1, -np.inf), devices.final_e_mwh[j])
            rules += [
                ("min_e_mwh", energy[:, j], np.full(len(p), devices.min_e_mwh[j]), -1),
                ("max_e_mwh", energy[:, j], np.full(len(p), devices.max_e_mwh[j]), 1),
                ("final charge in MWh", energy[:, j], final, -1),
            ]
        else:
            rules += _timing_rules(site, j, p, running)
        for title, value, limit, side in rules:
            yield from beyond(site, f"{name} {title}", value, limit, side)


def _timing_rules(site: Site, j: int, p: Float, on: Bool) -> list[tuple[str, Float, Float, int]]:
    devices, hours, low = site.devices, site.steps.hours, site.steps.low_mw[:, j]
    was_on = np.append(devices.initially_on[j], on[:-1])
    starts, stops = on & ~was_on, was_on & ~on
    ramp = devices.ramp_mw_per_h[j] * hours
    allowed = np.maximum(ramp, np.where(starts, low, np.where(stops, np.roll(low, 1), 0.0)))
    change = np.abs(np.diff(p, prepend=p[0] if devices.initially_on[j] else 0.0))
    begins, switches = np.cumsum(hours) - hours, np.flatnonzero(starts | stops)
    held = np.full(len(p), np.inf)
    held[switches[1:]] = np.diff(begins[switches])
    return [
        ("ramp in MW", change, allowed, 1),
        ("min_up_h", held, stops * devices.min_up_h[j], -1),
        ("min_down_h", held, starts * devices.min_down_h[j], -1),
    ]


def beyond(site: Site, name: str, value: Float, limit: Float, side: int) -> Iterator[Violation]:
    """Yield the steps in which a value is above (side 1) or below (side -1) its limit."""
    amount = side * (value - limit)
    for step in np.flatnonzero(amount > 0):
        yield f"{name} at {step_label(site.index, step)}", value[step], limit[step], amount[step]
