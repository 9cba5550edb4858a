"""Many power flows on one network: the public class, and the checks of its inputs."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numba
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError, unknown
from ..._core.keywords import spellchecked
from ..._core.options import whole_number
from ..network.elements import Net, copy_of, flags, label, numbers
from ..network.model import Grid
from .devices import Tabulated
from .engine import Engine
from .flows import FlowLayout, Flows
from .input_map import InputMap
from .inputs import (
    KEYS,
    SCALED_KEYS,
    VOLTAGE_KEYS,
    column_values,
    table_of,
    whole_column,
    within_enforced_limits,
)
from .lanes import WIDTH
from .outages import OUTAGE_TABLES, Outages, pass_on_slack_power
from .reactive_limits import limits_at, share_anew

# The key of the scaling that multiplies each power.
_SCALING_OF = {key: f"{table_of(key)}.scaling" for key in SCALED_KEYS}
_SCALING_KEYS = sorted(set(_SCALING_OF.values()))
_OUTAGE_KEYS = [f"{table}.in_service" for table in OUTAGE_TABLES]
# A chunk is this many nodes times scenarios: some milliseconds of work, on inputs that stay in the cache.
_CHUNK_NODES = 1 << 16
# On a large network it still has this many tiles, since each level of load leaves one of them partly empty.
_LEAST_CHUNK_TILES = 32
# On a smaller network, sorting the scenarios by their level of load costs about as much as it saves.
_LEAST_NODES_FOR_LEVELS = 20
# Set voltages at one node that differ by no more than this count as the same.
_SAME_VM_PU = 1e-8
_DEFAULT_TOLERANCE_PU = 1e-8


class BatchPowerFlow:
    """Solve many variants of a net at once, with the results of `runpp`.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is read once and not changed; later changes to it are not seen.
    enforce_q_lims : bool, default False
        Whether a generator that reaches a reactive limit stays there and gives up its voltage, as in `runpp`.
        Capability curves bind at each scenario's own `p_mw`.
    distributed_slack : bool, default False
        Whether ext_grids, gens and xwards share the balance of active power by `slack_weight`, as in `runpp`.
        Either option also counts if the net stores it in `user_pf_options`.
    tolerance_pu : float, default 1e-8
        The largest power mismatch of a solution, in p.u. of `net.sn_mva`. A smaller `tolerance_mva` that the
        net stores replaces the default. At a node with a tiny impedance, rounding may need a wider one.
    threads : int, optional
        The most threads that a large batch uses. By default, numba's thread count.

    Raises
    ------
    InputError
        If the net has faulty data, or devices that are not modelled.

    See Also
    --------
    load_flow : One power flow, checked by pandapower.

    Examples
    --------
    >>> import gridmeta as gm
    >>> batch = gm.BatchPowerFlow(gm.cases.three_bus())
    >>> batch.run()
    <Flows: 1 of 1 converged, 3 buses>
    """

    @spellchecked
    def __init__(
        self,
        net: Net,
        *,
        enforce_q_lims: bool = False,
        distributed_slack: bool = False,
        tolerance_pu: float = 1e-8,
        threads: int | None = None,
    ) -> None:
        if not (isinstance(tolerance_pu, int | float) and tolerance_pu > 0):
            raise InputError(f"tolerance_pu is {tolerance_pu!r}. Give a number above 0.")
        threads = None if threads is None else whole_number("threads", threads, 1)
        grid = Grid(net, enforce_q_lims, bool(distributed_slack))
        grid.warn()
        self._set_up(grid, tolerance_pu, threads)

    def _set_up(self, grid: Grid, tolerance_pu: float, threads: int | None) -> None:
        self._threads = threads
        self._grid = grid
        self._tolerance_pu = tolerance_pu
        stored_pu = self._grid.source.options["tolerance_mva"]  # despite its name
        if tolerance_pu == _DEFAULT_TOLERANCE_PU and 0 < stored_pu < tolerance_pu:
            self._tolerance_pu = stored_pu
        self._solvers: dict[tuple[str, ...], _ScenarioSolver] = {}  # for each set of keys that was given
        self._without_slacks: dict[
            bytes, BatchPowerFlow | None
        ] = {}  # for each set of slack gens that was out

    def run(self, inputs: Mapping[str, ArrayLike] | None = None) -> Flows:
        """Solve one power flow for each row of the inputs.

        Parameters
        ----------
        inputs : dict of array_like, optional
            For each key "table.column", an array of shape (n, rows of that table): a row for each scenario,
            with the columns in the table's order. What is not given stays as in the net, and without inputs
            the net itself is the one scenario. The keys are:

            - `load`, `sgen`, `storage`: `p_mw`, `q_mvar`, `scaling`
            - `ward`, `xward`: `ps_mw`, `qs_mvar`
            - `gen`: `p_mw`, `vm_pu`, `scaling`
            - `ext_grid`: `vm_pu`, `va_degree`
            - `shunt`: `step`
            - `trafo`, `trafo3w`: `tap_pos`
            - `dcline`: `p_mw`, `vm_from_pu`, `vm_to_pu`
            - `line`, `trafo`, `trafo3w`, `impedance`, `gen`: `in_service`

        Returns
        -------
        Flows
            The voltages, and the columns of pandapower's result tables, with a row for each scenario.
            A scenario that diverges gives NaN and changes no other. Buses that an outage cuts off from
            every slack are NaN, and the rest is solved.

        Raises
        ------
        InputError
            If a key or a shape is wrong, a position is not in its element's table, machines at one bus
            are given different voltages, or a scenario switches on what is out of service in the net.

        Examples
        --------
        >>> import gridmeta as gm
        >>> batch = gm.BatchPowerFlow(gm.cases.three_bus())
        >>> flows = batch.run({"load.scaling": [[1.0, 1.0], [10.0, 10.0]]})
        >>> flows.converged.tolist()
        [True, False]
        >>> flows.vm_pu.round(3).tolist()
        [[1.05, 0.982, 1.001], [nan, nan, nan]]
        """
        arrays = _checked_arrays(self._grid.net, {} if inputs is None else inputs)
        count = _scenario_count(arrays)
        in_service = {
            table_of(key): self._checked_flags(key, arrays.pop(key)) for key in _OUTAGE_KEYS if key in arrays
        }
        if "gen" in in_service:
            machines = self._grid.machines
            slack_gens = machines.row[machines.is_slack & (machines.table == "gen")]
            if not in_service["gen"][:, slack_gens].all():
                return self._run_with_slacks_out(arrays, in_service, slack_gens)
        return self._run(arrays, in_service, count)

    @cached_property
    def _rows_out_in_net(self) -> dict[str, Int]:
        net = self._grid.net
        return {table: np.flatnonzero(~flags(net, table, "in_service", True)) for table in OUTAGE_TABLES}

    def _checked_flags(self, key: str, values: Float) -> Bool:
        """Return a copy of an `in_service` input as booleans. It may not switch on what the grid has left out."""
        table = table_of(key)

        def refusal(scenario: int, row: int, complaint: str) -> InputError:
            return InputError(f"{key}, scenario {scenario}: {label(self._grid.net, table, row)} {complaint}.")

        in_service = values.astype(bool)
        if values.dtype != bool and (in_service != values).any():
            scenario, row = np.argwhere(in_service != values)[0]
            raise refusal(scenario, row, "is neither in nor out of service. Give True or False")
        for row in self._rows_out_in_net[table]:
            if in_service[:, row].any():
                complaint = (
                    "is out of service in the net, and a scenario cannot switch it on. "
                    "Put it in service in the net, and give False in the scenarios without it"
                )
                raise refusal(int(in_service[:, row].argmax()), row, complaint)
        return in_service

    def _run(self, arrays: dict[str, Float], in_service: dict[str, Bool], count: int) -> Flows:
        keys = tuple(sorted(arrays))
        if keys not in self._solvers:
            self._solvers[keys] = _ScenarioSolver(self._grid, keys, self._tolerance_pu)
        solver = self._solvers[keys]

        out = np.empty((count, len(solver.layout.outputs.offset)))
        converged = np.empty(count, bool)

        def solve(chunk: slice) -> None:
            converged[chunk] = solver.solve(arrays, in_service, chunk, out[chunk])

        threads = self._thread_count(count)
        chunks = _chunks(count, self._grid.nodes, threads)
        if threads == 1:
            for chunk in chunks:
                solve(chunk)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(solve, chunks))  # reading the results raises the threads' errors
        return Flows(solver.layout, out, converged, in_service=in_service)

    def _thread_count(self, scenarios: int) -> int:
        useful = math.ceil(scenarios / (WIDTH * _tiles_worth_a_thread(self._grid.nodes)))
        if useful <= 1:  # asking numba would start its threads
            return 1
        return min(useful, self._threads or numba.get_num_threads())

    def _run_with_slacks_out(
        self, arrays: dict[str, Float], in_service: dict[str, Bool], slack_gens: Int
    ) -> Flows:
        """Solve each scenario that lacks a slack gen once more, on a net without it: that has other unknowns."""
        is_out = ~in_service["gen"][:, slack_gens]
        in_service["gen"][:, slack_gens] = True
        flows = self._run(arrays, in_service, len(is_out))
        for choice in np.unique(is_out[is_out.any(axis=1)], axis=0):
            rows = np.flatnonzero((is_out == choice).all(axis=1))
            batch = self._without(slack_gens[choice])
            own_arrays = {key: values[rows] for key, values in arrays.items()}
            own_flags = {table: values[rows] for table, values in in_service.items()}
            flows._replace(rows, None if batch is None else batch._run(own_arrays, own_flags, len(rows)))
        return flows

    def _without(self, gens: Int) -> "BatchPowerFlow | None":
        """Return the batch of the net without these slack gens; None if that leaves nothing to take up the slack."""
        key = gens.tobytes()
        if key not in self._without_slacks:
            grid = self._grid
            net = copy_of(grid.net)
            net.gen.loc[net.gen.index[gens], "in_service"] = False
            try:
                without = Grid(net, grid.enforce_q_lims, grid.distributed_slack)
                self._without_slacks[key] = batch_of(without, self._tolerance_pu, self._threads)
            except InputError:
                self._without_slacks[key] = None
        return self._without_slacks[key]


def batch_of(grid: Grid, tolerance_pu: float, threads: int | None = None) -> BatchPowerFlow:
    """Return the batch of a grid whose notes the user has been given already."""
    batch = BatchPowerFlow.__new__(BatchPowerFlow)
    batch._set_up(grid, tolerance_pu, threads)
    return batch


def _checked_arrays(net: Net, inputs: Mapping[str, ArrayLike]) -> dict[str, Float]:
    """Return the inputs as arrays, each with a known key and a column for each row of its table."""
    if not isinstance(inputs, Mapping):
        kind = type(inputs).__name__
        raise InputError(f'The inputs are a {kind}. Give a dict such as {{"load.p_mw": array}}.')
    arrays = {}
    for key, given in inputs.items():
        if key not in KEYS and key not in _SCALING_KEYS and key not in _OUTAGE_KEYS:
            raise unknown("input", key, [*KEYS, *_SCALING_KEYS, *_OUTAGE_KEYS])
        table = table_of(key)
        rows = len(net[table])
        try:
            array = np.asarray(given)
            if key not in _OUTAGE_KEYS or array.dtype != bool:
                array = np.asarray(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{key} is no array of numbers ({error}). Give shape (n, {rows}).") from error
        if array.ndim != 2 or array.shape[1] != rows:
            raise InputError(
                f"{key} has shape {array.shape}. Give shape (n, {rows}): one column per row of net.{table}."
            )
        arrays[key] = array
    return arrays


def _scenario_count(arrays: dict[str, Float]) -> int:
    """Return the number of rows, on which all arrays must agree."""
    counts = {len(array) for array in arrays.values()}
    if len(counts) > 1:
        listed = ", ".join(f"{key} {len(array)}" for key, array in arrays.items())
        raise InputError(
            f"The inputs differ in their number of rows: {listed}. Give each one row per scenario."
        )
    return counts.pop() if counts else 1


def _tiles_worth_a_thread(nodes: int) -> int:
    return max(1, _CHUNK_NODES // (WIDTH * nodes))


def _chunks(scenarios: int, nodes: int, threads: int) -> list[slice]:
    """Split the scenarios into chunks of whole tiles, so that the threads get about equal shares."""
    tiles = max(_LEAST_CHUNK_TILES, _tiles_worth_a_thread(nodes))
    if threads > 1:
        tiles_per_thread = math.ceil(scenarios / (WIDTH * threads))
        chunks_per_thread = math.ceil(tiles_per_thread / tiles)
        tiles = math.ceil(tiles_per_thread / chunks_per_thread)
    size = WIDTH * tiles
    return [slice(first, min(first + size, scenarios)) for first in range(0, scenarios, size)]


class _ScenarioSolver:
    """The engine for one set of the user's keys, and the conversion of their arrays into its inputs."""

    def __init__(self, grid: Grid, given_keys: tuple[str, ...], tolerance_pu: float) -> None:
        # A scaling is no input of the engine: it varies the powers that it multiplies.
        keys = [key for key in KEYS if key in given_keys or _SCALING_OF.get(key) in given_keys]
        sgen_limits_vary = (
            "sgen.p_mw" in given_keys and grid.enforce_q_lims and grid.has_capability_curves("sgen")
        )
        if sgen_limits_vary and "sgen.q_mvar" not in keys:
            keys.append("sgen.q_mvar")
        self._grid = grid
        self._has_shared_nodes = grid.held.sum() < len(grid.machines.node)
        self._input_map = InputMap(grid, [whole_column(grid, key) for key in keys])
        self.layout = FlowLayout(self._input_map)
        self._engine = Engine(
            self._input_map, self.layout.outputs, tolerance_pu, by_level=grid.nodes >= _LEAST_NODES_FOR_LEVELS
        )

        self._net_values = {key: column_values(grid, key, rows) for key, rows in self._input_map.inputs}
        self._sgen_q_mvar = numbers(grid.net, "sgen", "q_mvar", 0.0)  # before any clipping
        for key in _SCALING_KEYS:
            self._net_values[key] = numbers(grid.net, table_of(key), "scaling", 1.0)

    def solve(self, arrays: dict[str, Float], in_service: dict[str, Bool], chunk: slice, out: Float) -> Bool:
        """Write the outputs of a chunk of the scenarios into `out`, and return which of them converged."""
        grid = self._grid
        x = self._inputs(arrays, chunk)
        outages = None
        if in_service:
            elements = {
                table: np.divmod(np.flatnonzero(~is_on[chunk]), is_on.shape[1])
                for table, is_on in in_service.items()
            }
            outages = Outages(grid, len(x), elements)
        has_varied_limits = grid.enforce_q_lims and "gen.p_mw" in arrays
        limits = limits_at(grid, arrays["gen.p_mw"][chunk] if has_varied_limits else None)
        _, converged = self._engine.solve(x, out=out, limits=limits, outages=outages)

        if not self._has_shared_nodes:
            return converged
        is_lost = None if outages is None else outages.is_lost
        if grid.enforce_q_lims or is_lost is not None:
            share_anew(grid, limits, out[:, self.layout.columns["q"]], is_lost)
        if grid.distributed_slack and is_lost is not None:
            pass_on_slack_power(grid, out[:, self.layout.columns["p"]], is_lost)
        return converged

    def _inputs(self, arrays: dict[str, Float], chunk: slice) -> Float:
        """Return the engine's inputs for a chunk of the scenarios, after checking them."""
        x = np.empty((chunk.stop - chunk.start, len(self._input_map.present)))
        first = 0
        for key, rows in self._input_map.inputs:
            columns = x[:, first : first + len(rows)]
            first += len(rows)
            if key == "sgen.q_mvar" and "sgen.p_mw" in arrays:
                wanted = arrays[key][chunk] if key in arrays else self._sgen_q_mvar
                values = within_enforced_limits(self._grid, key, rows, wanted, arrays["sgen.p_mw"][chunk])
            elif key in arrays:
                values = within_enforced_limits(self._grid, key, rows, arrays[key][chunk])
            else:
                values = self._net_values[key]
            if key in SCALED_KEYS:
                np.multiply(values, self._scaling(arrays, _SCALING_OF[key], chunk), out=columns)
            else:
                columns[:] = values

        self._check_positions(x, chunk.start)
        if any(key in arrays for key in VOLTAGE_KEYS):
            self._check_voltages(arrays, chunk)
        return x

    def _scaling(self, arrays: dict[str, Float], key: str, chunk: slice) -> Float:
        return arrays[key][chunk] if key in arrays else self._net_values[key]

    def _check_positions(self, x: Float, first_scenario: int) -> None:
        """Refuse a position that its element's table lacks."""
        for device, columns in self._input_map.devices:
            if not isinstance(device, Tabulated):
                continue
            (column,) = columns
            is_known = np.isin(x[:, column], device.positions)
            if is_known.all():
                continue
            scenario = is_known.argmin()
            elements = [(key, row) for key, rows in self._input_map.inputs for row in rows]
            key, row = elements[column]
            element = label(self._grid.net, table_of(key), row)
            raise InputError(
                f"{key}, scenario {first_scenario + scenario}: {element} "
                f"has no position {x[scenario, column]:g}. Give one from its table."
            )

    def _check_voltages(self, arrays: dict[str, Float], chunk: slice) -> None:
        """Refuse different set voltages for the machines of one node."""
        machines = self._grid.machines
        nodes, first_machine, node_position = np.unique(machines.node, return_index=True, return_inverse=True)
        if len(nodes) == len(machines.node):
            return

        present_pu = np.abs(self._grid.set_voltage[machines.node])
        set_pu = np.tile(present_pu, (chunk.stop - chunk.start, 1))
        for key, table in VOLTAGE_KEYS.items():
            if key in arrays:
                is_in_table = machines.table == table
                set_pu[:, is_in_table] = arrays[key][chunk, machines.row[is_in_table]]

        first_at_node_pu = set_pu[:, first_machine[node_position]]
        conflicts = np.argwhere(np.abs(set_pu - first_at_node_pu) > _SAME_VM_PU)
        if len(conflicts):
            scenario, machine = conflicts[0]
            place = self._grid.node_label(machines.node[machine])
            raise InputError(
                f"Scenario {chunk.start + scenario}: the machines at {place} "
                "have different voltage set points. Give them the same."
            )
