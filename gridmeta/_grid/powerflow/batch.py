"""Many power flows on one network."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Float
from ..._core.errors import InputError, unknown
from ..._core.keywords import spellchecked
from ..._core.options import whole_number
from ..network.elements import Net, label, numbers
from ..network.model import Grid
from .devices import Tabulated
from .engine import Engine
from .flows import FlowLayout, Flows
from .input_map import KEYS, SCALED_KEYS, VOLTAGE_KEYS, Input, InputMap, delivered
from .lanes import WIDTH

_SCALINGS = sorted({f"{key.partition('.')[0]}.scaling" for key in SCALED_KEYS})
# A chunk is this many nodes times candidates: some milliseconds of work, on inputs that stay in the cache.
_CHUNK_NODES = 1 << 16


class BatchPowerFlow:
    """Solve many variants of a net at once, with the results of `runpp`.

    The net is read once; later changes to it are not seen. `threads` defaults to numba's thread count.
    """

    @spellchecked
    def __init__(
        self,
        net: Net,
        *,
        enforce_q_lims: bool = False,
        tolerance_pu: float = 1e-8,
        threads: int | None = None,
    ) -> None:
        if not (isinstance(tolerance_pu, int | float) and tolerance_pu > 0):
            raise InputError(f"tolerance_pu is {tolerance_pu!r}. Give a number above 0.")
        self._threads = None if threads is None else whole_number("threads", threads, 1)
        self._grid, self._tolerance_pu = Grid(net, enforce_q_lims), tolerance_pu
        self._grid.warn()
        self._circuits: dict[tuple[str, ...], _Circuit] = {}

    def run(self, inputs: Mapping[str, ArrayLike] | None = None) -> Flows:
        """Solve one power flow for each row of the inputs, such as `{"load.p_mw": array (n, loads)}`.

        Columns follow the rows of the table. What is not given stays as in the net.
        """
        arrays = self._checked({} if inputs is None else inputs)
        names = tuple(sorted(arrays))
        if names not in self._circuits:
            self._circuits[names] = _Circuit(self._grid, names, self._tolerance_pu)
        circuit, count = self._circuits[names], len(next(iter(arrays.values()))) if arrays else 1
        out, converged = np.empty((count, len(circuit.layout.outputs.offset))), np.empty(count, bool)
        size = WIDTH * max(1, _CHUNK_NODES // (WIDTH * self._grid.nodes))

        def solve(first: int) -> None:
            rows = slice(first, min(first + size, count))
            converged[rows] = circuit.engine.solve(circuit.inputs(arrays, rows), out=out[rows])[1]

        firsts = range(0, count, size)
        threads = min(len(firsts), self._threads or numba.get_num_threads()) if len(firsts) > 1 else 1
        if threads == 1:
            for first in firsts:
                solve(first)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(solve, firsts))
        return Flows(circuit.layout, out, converged)

    def _checked(self, inputs: Mapping[str, ArrayLike]) -> dict[str, Float]:
        if not isinstance(inputs, Mapping):
            raise InputError(
                f'The inputs are a {type(inputs).__name__}. Give a dict such as {{"load.p_mw": array}}.'
            )
        arrays = {}
        for key, given in inputs.items():
            if key not in KEYS and key not in _SCALINGS:
                raise unknown("input", key, [*KEYS, *_SCALINGS])
            table = key.partition(".")[0]
            rows = len(self._grid.net[table])
            try:
                arrays[key] = np.asarray(given, dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{key} is no array of numbers ({error}). Give shape (n, {rows})."
                ) from error
            if arrays[key].ndim != 2 or arrays[key].shape[1] != rows:
                raise InputError(
                    f"{key} has shape {arrays[key].shape}. Give shape (n, {rows}): one column per row of net.{table}."
                )
        if len({len(array) for array in arrays.values()}) > 1:
            counts = ", ".join(f"{key} {len(array)}" for key, array in arrays.items())
            raise InputError(
                f"The inputs differ in their number of rows: {counts}. Give each one row per scenario."
            )
        return arrays


class _Circuit:
    """The engine for one choice of inputs."""

    def __init__(self, grid: Grid, names: tuple[str, ...], tolerance_pu: float) -> None:
        keys = [key for key in KEYS if key in names or (key in SCALED_KEYS and _scaling_of(key) in names)]
        self.grid = grid
        self.input_map = InputMap(
            grid, [Input(key, np.arange(len(grid.net[key.partition(".")[0]]))) for key in keys]
        )
        self.layout = FlowLayout(self.input_map)
        self.engine = Engine(self.input_map, self.layout.outputs, tolerance_pu)
        self.own = {key: delivered(grid, key, rows) for key, rows in self.input_map.inputs}
        self.own |= {key: numbers(grid.net, key.partition(".")[0], "scaling", 1.0) for key in _SCALINGS}

    def inputs(self, arrays: dict[str, Float], chunk: slice) -> Float:
        x = np.empty((chunk.stop - chunk.start, len(self.input_map.present)))
        first = 0
        for key, rows in self.input_map.inputs:
            values = delivered(self.grid, key, rows, arrays[key][chunk]) if key in arrays else self.own[key]
            columns, first = x[:, first : first + len(rows)], first + len(rows)
            if key in SCALED_KEYS:
                scaling = _scaling_of(key)
                np.multiply(
                    values, arrays[scaling][chunk] if scaling in arrays else self.own[scaling], out=columns
                )
            else:
                columns[:] = values
        self._check_positions(x, chunk.start)
        if any(key in arrays for key in VOLTAGE_KEYS):
            self._check_voltages(arrays, chunk)
        return x

    def _check_positions(self, x: Float, first: int) -> None:
        for device, columns in self.input_map.devices:
            if (
                isinstance(device, Tabulated)
                and not (known := np.isin(x[:, columns[0]], device.positions)).all()
            ):
                key, row = [(key, row) for key, rows in self.input_map.inputs for row in rows][columns[0]]
                raise InputError(
                    f"{key}, scenario {first + known.argmin()}: {label(self.grid.net, key.partition('.')[0], row)} "
                    f"has no position {x[known.argmin(), columns[0]]:g}. Give one from its table."
                )

    def _check_voltages(self, arrays: dict[str, Float], chunk: slice) -> None:
        machines = self.grid.machines
        _, leader, group = np.unique(machines.node, return_index=True, return_inverse=True)
        if len(leader) == len(group):
            return
        set_pu = np.tile(np.abs(self.grid.set_voltage[machines.node]), (chunk.stop - chunk.start, 1))
        for key, table in VOLTAGE_KEYS.items():
            if key in arrays:
                set_pu[:, machines.table == table] = arrays[key][chunk, machines.row[machines.table == table]]
        for scenario, machine in np.argwhere(np.abs(set_pu - set_pu[:, leader[group]]) > 1e-8)[:1]:
            raise InputError(
                f"Scenario {chunk.start + scenario}: the machines at {self.grid.node_label(machines.node[machine])} "
                "have different voltage set points. Give them the same."
            )


def _scaling_of(key: str) -> str:
    return f"{key.partition('.')[0]}.scaling"
