"""The linear rows of a volt/var schedule's settings. model.py states their equations."""

import itertools

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.operation.capability import CapabilityCurve, curve_limits
from ..._grid.operation.costs import Power
from ..._programs.linear import LinearBuilder, Term
from ..settings import Settings
from .builder import ScheduleBuilder
from .site_rules import SiteVariables

# The unit in which a program counts a voltage: about the width of its band.
_UNIT_VM_PU = 0.1


def add_settings(builder: ScheduleBuilder, shared: SiteVariables) -> Int:
    """Add the settings with their linear rules, and return their variables, shape (steps, settings)."""
    site = builder.site
    settings = site.settings
    assert settings is not None
    is_switched = (settings.device >= 0) & np.append(site.devices.committable, False)[settings.device]
    values = builder.add_variables(
        "settings",
        steps=np.broadcast_to(builder.steps[:, None], settings.low.shape),
        low=np.where(is_switched, np.minimum(settings.low, 0.0), settings.low),
        high=np.where(is_switched, np.maximum(settings.high, 0.0), settings.high),
        unit=setting_units(settings, builder.unit_mw),
    )
    for number in np.flatnonzero(settings.device >= 0).tolist():
        _add_reactive_rules(builder, shared, settings, number, values[:, number])
    for number in np.flatnonzero(settings.counts_moves).tolist():
        moves = builder.add_variables(
            f"moves {number}", low=0, high=np.inf, unit=1, cost=settings.move_eur[number]
        )
        add_move_rules(builder.linear, settings, number, (np.ones(len(moves)), values[:, number]), moves)
    return values


def setting_units(settings: Settings, unit_mw: float) -> Float:
    """Return the unit in which a program counts each setting."""
    return np.select([settings.is_reactive, settings.is_position], [unit_mw, 1.0], default=_UNIT_VM_PU)


def add_move_rules(
    linear: LinearBuilder, settings: Settings, number: int, position: tuple[Float, Int], moves: Int
) -> None:
    """Make `moves` count the changes of a position, which is a term with a row for each step, and limit them."""
    weights, variables = position
    weights_before = np.roll(weights, 1, axis=0)
    weights_before[0] = 0.0
    before = np.zeros(len(moves))
    before[0] = settings.present[0, number]
    for sign in (1.0, -1.0):
        change: list[Term] = [
            (sign * weights, variables),
            (-sign * weights_before, np.roll(variables, 1, axis=0)),
        ]
        linear.add_rows(f"moves {number}", [(1, moves), *change], low=sign * before)
    if np.isfinite(settings.max_moves_per_day[number]):
        for day in np.unique(settings.day_of_step):
            of_day = moves[None, settings.day_of_step == day]
            linear.add_rows(f"move limit {number}", [(1, of_day)], high=settings.max_moves_per_day[number])


def _add_reactive_rules(
    builder: ScheduleBuilder, shared: SiteVariables, settings: Settings, number: int, q: Int
) -> None:
    """Tie a device's reactive power to its state and its active power, apart from its rating."""
    site = builder.site
    device = settings.device[number]
    name = settings.key(site.net, number)
    p = shared.p[:, device]
    on = shared.on[:, device]
    if site.devices.committable[device]:
        builder.add_rows(f"{name}.min", [(1, q), (-settings.low[:, number], on)], low=0)
        builder.add_rows(f"{name}.max", [(1, q), (-settings.high[:, number], on)], high=0)
    ratio = settings.q_mvar_per_mw[number]
    if np.isfinite(ratio):
        builder.add_equations(f"{name}.ratio", [(1, q), (-ratio * settings.sign[number], p)], 0)
    if number in settings.curves:
        _add_curve(builder, settings.curves[number], f"{name}.curve", device, p, q, on)


def _add_curve(
    builder: ScheduleBuilder, curve: CapabilityCurve, name: str, device: int, p: Int, q: Int, on: Int
) -> None:
    """Keep a device within its capability curve.

    One that is not convex, such as one with a dead band, has convex pieces. Each step keeps to the piece that the
    variant gives it, and without one only to the outermost reactive powers.
    """
    site = builder.site
    active = Power(*site.elements[device], "p_mw")
    least_mw = site.steps.low_mw[:, device].min()
    most_mw = site.steps.high_mw[:, device].max()
    sides = curve_limits(name, active, curve, least_mw, most_mw, margin_mvar=0.0)
    kinks_mw = np.unique(np.concatenate([np.empty(0), *(side.nonconvex_corners_mw for side in sides)]))
    piece_of_step = np.zeros(site.step_count, dtype=int)
    if len(kinks_mw):
        if builder.variant.curve_pieces_at_mw is None:
            return
        piece_of_step = np.searchsorted(kinks_mw, builder.variant.curve_pieces_at_mw[:, device])

    edges_mw = [least_mw, *kinks_mw, most_mw]
    for piece, (low_mw, high_mw) in enumerate(itertools.pairwise(edges_mw)):
        steps = np.flatnonzero((piece_of_step == piece) & ~site.steps.is_out[:, device])
        builder.add_rows(name, [(1, p[steps]), (-low_mw, on[steps])], low=0)
        builder.add_rows(name, [(1, p[steps]), (-high_mw, on[steps])], high=0)
        for side in curve_limits(name, active, curve, low_mw, high_mw, margin_mvar=0.0):
            for slope, intercept in side.lines():
                builder.add_rows(
                    name, [(side.sign, q[steps]), (-slope, p[steps]), (-intercept, on[steps])], low=0
                )
