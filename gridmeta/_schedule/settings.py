"""The settings: what a volt/var schedule decides in each step besides active power.

They are reactive powers, voltage set points, and the positions of taps and shunts. Each is in its column's own
unit and sign. Arrays of values have the shape (..., steps, settings).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import Bool, Float, Int
from .._grid.network.elements import Net, label
from .._grid.operation.capability import CapabilityCurve
from .._grid.operation.controls import Control

# The columns that hold a position. A move changes one of them by 1.
POSITION_KEYS = ("trafo.tap_pos", "trafo3w.tap_pos", "shunt.step")


@dataclass(frozen=True, eq=False)
class Settings:
    """The settings of a site, and their rules. Arrays have the shape (settings,) unless stated.

    Attributes
    ----------
    each : list of Control
    targets : list of list of Control
        The cells that each setting is written to. A voltage goes to all the machines at its bus.
    columns : dict of str to ndarray
        The whole columns, shape (steps, rows), that hold settings and are not among the site's inputs.
    low, high, present : ndarray of shape (steps, settings)
        The limits, and the values without volt/var. A position's present value is that before the first step.
    is_integer : ndarray of bool
    device : ndarray of int
        The device whose reactive power it is; otherwise -1. The next four apply only to those.
    sign : ndarray
        Times the device's power into the network, this gives its element's own p_mw.
    rating_mva : ndarray
        Infinite where there is none.
    q_mvar_per_mw : ndarray
        NaN unless the power factor is fixed.
    curves : dict of int to CapabilityCurve
    max_moves_per_day, move_eur : ndarray
        Infinite and 0 where a setting may change freely.
    day_of_step : ndarray of int, shape (steps,)
        Counts up from 0 at each midnight.
    """

    each: list[Control]
    targets: list[list[Control]]
    columns: dict[str, Float]
    low: Float
    high: Float
    present: Float
    is_integer: Bool
    device: Int
    sign: Float
    rating_mva: Float
    q_mvar_per_mw: Float
    curves: dict[int, CapabilityCurve]
    max_moves_per_day: Float
    move_eur: Float
    day_of_step: Int

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def is_position(self) -> Bool:
        return np.array([control.key in POSITION_KEYS for control in self.each], dtype=bool)

    @cached_property
    def is_reactive(self) -> Bool:
        return np.array([control.column == "q_mvar" for control in self.each], dtype=bool)

    @property
    def counts_moves(self) -> Bool:
        """Whether each setting's moves have a limit or a price, which ties its steps together."""
        return np.isfinite(self.max_moves_per_day) | (self.move_eur > 0)

    def key(self, net: Net, number: int) -> str:
        """Return a setting's column in the result's table, such as "trafo.0.tap_pos"."""
        control = self.each[number]
        return f"{control.table}.{net[control.table].index[control.row]}.{control.column}"

    def label(self, net: Net, number: int) -> str:
        """Return the name that messages use, such as "trafo 0 (T1) tap_pos"."""
        control = self.each[number]
        return f"{label(net, control.table, control.row)} {control.column}"

    def write(self, set_points: dict[str, Float], steps: Int, values: Float) -> None:
        """Put the values of these steps, shape (len(steps), settings), among their set points."""
        set_points |= {key: column[steps] for key, column in self.columns.items()}
        for number, targets in enumerate(self.targets):
            for key, row in targets:
                set_points[key][:, row] = values[:, number]

    def moves(self, values: Float) -> Float:
        """Return by how many steps each position moves into each time step; 0 for the other settings."""
        before = np.broadcast_to(self.present[:1], values[..., :1, :].shape)
        return np.abs(np.diff(values, axis=-2, prepend=before)) * self.is_position

    def within_move_limits(self, wanted: Float) -> Float:
        """Return values within their ranges and in whole steps, which stop moving once a day's moves are spent."""
        values = np.clip(np.where(self.is_integer, np.rint(wanted) + 0.0, wanted), self.low, self.high)
        limited = np.flatnonzero(np.isfinite(self.max_moves_per_day))
        if not len(limited):
            return values
        position = self.present[0, limited]
        moves_left = self.max_moves_per_day[limited]
        for step, is_new_day in enumerate(np.diff(self.day_of_step, prepend=0) > 0):
            if is_new_day:
                moves_left = self.max_moves_per_day[limited]
            move = np.clip(values[..., step, limited] - position, -moves_left, moves_left)
            position = position + move
            moves_left = moves_left - np.abs(move)
            values[..., step, limited] = position
        return values

    def within_capability(self, values: Float, p_mw: Float, on: Bool) -> Float:
        """Return the values with each device's reactive power cut to what its active power leaves it."""
        of_devices = np.flatnonzero(self.device >= 0)
        own_mw = self.sign[of_devices] * p_mw[..., self.device[of_devices]]
        q_mvar = values[..., of_devices]
        ratio = self.q_mvar_per_mw[of_devices]
        q_mvar = np.where(np.isnan(ratio), q_mvar, ratio * own_mw)
        for number, curve in self.curves.items():
            place = np.searchsorted(of_devices, number)
            at_mw = own_mw[..., place]
            q_mvar[..., place] = np.clip(q_mvar[..., place], curve.low_at(at_mw), curve.high_at(at_mw))
        room_mvar = np.sqrt(np.maximum(self.rating_mva[of_devices] ** 2 - own_mw**2, 0.0))

        values = values.copy()
        values[..., of_devices] = np.clip(q_mvar, -room_mvar, room_mvar) * on[..., self.device[of_devices]]
        return values
