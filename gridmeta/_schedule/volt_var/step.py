"""The network in one time step, as a nonlinear program whose parameters say which step it is."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..._grid.network.elements import Net
from ..._grid.network.model import Grid
from ..._grid.operation.ac_block import ABOVE_LIMITS, BELOW_LIMITS, AcBlock
from ..._grid.operation.capability import CurveLimit, curve_limits
from ..._grid.operation.constraints import LimitConstraints, reactive_margin_pu
from ..._grid.operation.control_groups import ControlReader
from ..._grid.operation.controls import NO_LIMIT, Control
from ..._grid.operation.costs import Power
from ..._grid.operation.limits import Limits
from ..._grid.operation.own_q import OwnQ
from ..._grid.operation.quantities import Quantities
from ..._grid.operation.set_points import INJECTION_SIGN, unscaled_copy
from ..._grid.powerflow.engine import Engine
from ..._grid.powerflow.input_map import Input, InputMap
from ..._grid.powerflow.slots import LinearForms
from ..._programs.ipopt import Ipopt
from ..._programs.nonlinear import Expression, NonlinearBuilder, stack, take, times
from ..milp.setting_rules import setting_units
from ..settings import POSITION_KEYS
from ..site import Element, Site

# The variables that the rules of the whole horizon share: the devices' powers, the settings, and the loss.
SHARED = "shared"
_OWN_Q = "machines' own reactive power"
# The blocks of parameters.
_FIXED_INPUTS = "fixed inputs"
_SHED_RATIOS = "reactive power of shedding"
_DEMAND = "demand"
_PRICES = "prices"
_CURVATURES = "curvatures"
_PENALTY = "penalty"

IPOPT_OPTIONS: dict[str, int | float | str] = {
    # The final check allows 1e-6 p.u., and errors add up along a feeder.
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 1e-9,  # the linear rules may leave no interior at all
    "max_iter": 250,
    "mu_strategy": "monotone",  # with many batteries, the adaptive one lowers the barrier too soon, and then creeps
    "min_refinement_steps": 0,  # it refines where that is needed
    "nlp_scaling_method": "none",  # the programs are scaled already, and a penalty would mislead Ipopt's own
}


class StepProgram:
    """With the powers p, the settings s and the loss as shared variables y, and in the schedule's units::

        minimise    prices @ y + curvatures @ y**2 + penalty (the broken limits, if it is elastic)
        subject to  the AC block, whose inputs are the step's fixed ones with p and s added
                    the slack's power + sum of p - loss = demand
                    p^2 + q^2 <= sn_mva^2,  for each device whose rating can bind

    Attributes
    ----------
    program : NonlinearProgram
    ipopt : Ipopt
    shared_unit : ndarray
        What 1 of each shared variable is in MW, Mvar, p.u. or positions.
    broken_limits : ndarray of int
        The variables by which an elastic program breaks limits, in p.u.
    """

    def __init__(self, site: Site, unit_mw: float, elastic: bool) -> None:
        assert site.settings is not None
        self._site = site
        self._settings = site.settings
        self.shared_unit: Float = np.concatenate(
            [np.full(site.device_count, unit_mw), setting_units(site.settings, unit_mw), [unit_mw]]
        )
        grid = Grid(_net_without_ratios(site))
        grid.enforce_q_lims = False  # here they are constraints, whatever the net's stored options say
        limits = Limits(grid)
        own_q = OwnQ(limits)
        self._own_q_groups = [
            one for one in ControlReader(limits).own_reactive_powers(own_q) if len(one.rows)
        ]
        self._inputs = self._list_inputs()
        self._input_map = InputMap(grid, self._inputs, echo=True)
        self._cells = [Control(key, row) for key, rows in self._inputs for row in rows.tolist()]
        self._engine = Engine(self._input_map, LinearForms.zeros(0))

        builder = NonlinearBuilder()
        scaled = builder.add_variables(SHARED, len(self.shared_unit))
        shared = scaled * self.shared_unit
        quantities = Quantities(self._input_map, limits, own_q)
        constraints = LimitConstraints(quantities, self._voltage_nodes(), list(self._gen_curves(limits)))
        self._network = AcBlock(
            builder, "step", self._input_map, self._add_inputs(builder, shared), constraints, elastic=elastic
        )
        self._add_loss(builder, quantities, shared, unit_mw)
        self._add_ratings(builder, shared)

        prices = builder.add_parameters(_PRICES, scaled.numel())
        curvatures = builder.add_parameters(_CURVATURES, scaled.numel())
        objective = self._network.symbols.total((prices + curvatures * scaled) * scaled)
        self.program = builder.build(
            objective + builder.add_parameters(_PENALTY, 1) * self._network.violation
        )
        widening = max(1.0, self._network.rounding_pu / float(IPOPT_OPTIONS["constr_viol_tol"]))
        self.options = {
            name: widening * float(value) if name.endswith("tol") else value
            for name, value in IPOPT_OPTIONS.items()
        }
        self.ipopt = Ipopt(self.program, self.options)
        blocks = [self._network.name(block) for block in (ABOVE_LIMITS, BELOW_LIMITS) if elastic]
        self.broken_limits: Int = np.concatenate(
            [np.empty(0, int), *(self.program.variables[b] for b in blocks)]
        )

    def parameters(
        self, prices: Float | float = 0.0, curvatures: Float | float = 0.0, penalty: Float | float = 0.0
    ) -> Float:
        """Return the parameters of all steps, shape (steps, parameters)."""
        site = self._site
        steps = np.arange(site.step_count)
        fixed_inputs = self._input_values(np.zeros(site.shape), np.zeros(self._settings.low.shape))
        blocks = {
            _FIXED_INPUTS: fixed_inputs,
            _SHED_RATIOS: site.shed_mvar_per_mw(steps),
            _DEMAND: site.steps.demand_mw[:, None],
            _PRICES: prices,
            _CURVATURES: curvatures,
            _PENALTY: penalty,
        }
        parameters = np.empty((site.step_count, self.program.parameters.size))
        for name, values in blocks.items():
            parameters[:, self.program.parameters[name]] = values
        return parameters

    def starts(self, p_mw: Float, settings: Float, loss_mw: Float) -> Float:
        """Return all variables of each step, with the voltages of the power flow at these values."""
        inputs = self._input_values(p_mw, np.where(self._settings.is_integer, settings.round(), settings))
        voltages = self._engine.voltages(inputs)
        shared = np.column_stack([p_mw, settings, loss_mw]) / self.shared_unit
        starts = []
        for step, voltage in enumerate(voltages):
            of_network = self._network.start(inputs[step], voltage if np.isfinite(voltage).all() else None)
            starts.append(self.program.point({SHARED: shared[step], **of_network}))
        return np.array(starts)

    def _list_inputs(self) -> list[Input]:
        """Return whole columns of powers and voltages, the positions that are settings, and machines' own Q."""
        inputs = []
        for key, values in (self._site.inputs | self._settings.columns).items():
            rows = np.arange(values.shape[1])
            if key in POSITION_KEYS:
                rows = np.array([control.row for control in self._settings.each if control.key == key])
            inputs.append(Input(key, rows))
        return inputs + [Input(group.key, group.rows) for group in self._own_q_groups]

    def _input_values(self, p_mw: Float, settings: Float) -> Float:
        set_points = self._site.set_points(np.arange(len(p_mw)), p_mw, settings)
        columns = [
            set_points[key][:, rows] if key in set_points else np.zeros((len(p_mw), len(rows)))
            for key, rows in self._inputs
        ]
        return np.hstack(columns)

    def _add_inputs(self, builder: NonlinearBuilder, shared: Expression) -> Expression:
        """Return the inputs of the AC block: the fixed ones, and what the variables add to them."""
        site = self._site
        place = {cell: position for position, cell in enumerate(self._cells)}
        p_mw = take(shared, np.arange(site.device_count))
        shed_mvar = builder.add_parameters(_SHED_RATIOS, site.device_count) * p_mw
        decided = {target for targets in self._settings.targets for target in targets}

        # Each term is an input, one of the sources below, and its sign.
        terms = []
        for device, (table, row) in enumerate(site.elements):
            terms.append((place[Control(f"{table}.p_mw", row)], device, INJECTION_SIGN[table]))
            reactive = Control("load.q_mvar", row)
            if site.devices.is_shedding[device] and reactive not in decided:
                terms.append((place[reactive], shared.numel() + device, -1.0))
        for number, targets in enumerate(self._settings.targets):
            terms += [(place[target], site.device_count + number, 1.0) for target in targets]
        sources = [shared, shed_mvar]
        for group in self._own_q_groups:
            first = sum(source.numel() for source in sources)
            sources.append(builder.add_variables(_OWN_Q, len(group.rows), low=group.low, high=group.high))
            terms += [
                (place[Control(group.key, row)], first + k, 1.0) for k, row in enumerate(group.rows.tolist())
            ]

        inputs, positions, signs = zip(*terms, strict=True)
        all_sources = stack(sources)
        matrix = sparse.csr_array((signs, (inputs, positions)), shape=(len(place), all_sources.numel()))
        return builder.add_parameters(_FIXED_INPUTS, len(place)) + times(matrix, all_sources)

    def _add_loss(
        self, builder: NonlinearBuilder, quantities: Quantities, shared: Expression, unit_mw: float
    ) -> None:
        """Define the loss. A slack that is a device gives part of the slack's power as its own."""
        site = self._site
        slack_mw = self._network.read(quantities.powers([Power(site.slack.table, site.slack.row, "p_mw")]))
        others = np.flatnonzero([element != site.slack for element in site.elements])
        supply_mw = slack_mw + self._network.symbols.total(take(shared, others))
        mismatch_mw = supply_mw - shared[-1] - builder.add_parameters(_DEMAND, 1)
        builder.add_rows("loss", mismatch_mw / unit_mw, low=0.0, high=0.0)

    def _add_ratings(self, builder: NonlinearBuilder, shared: Expression) -> None:
        site = self._site
        settings = self._settings
        rated = np.flatnonzero((settings.device >= 0) & np.isfinite(settings.rating_mva))
        most_mw = np.maximum(-site.steps.low_mw, site.steps.high_mw)[:, settings.device[rated]]
        most_mvar = np.maximum(-settings.low, settings.high)[:, rated]
        rated = rated[(np.hypot(most_mw, most_mvar) > settings.rating_mva[rated]).any(axis=0)]
        p_mw = take(shared, settings.device[rated])
        q_mvar = take(shared, site.device_count + rated)
        if len(rated):
            builder.add_rows(
                "ratings", (p_mw * p_mw + q_mvar * q_mvar) / settings.rating_mva[rated] ** 2, high=1.0
            )

    def _voltage_nodes(self) -> Int:
        grid = self._input_map.grid
        voltages = [control for control in self._settings.each if control.column == "vm_pu"]
        return np.array([grid.nodes_of(control.table)[control.row] for control in voltages], dtype=int)

    def _gen_curves(self, limits: Limits) -> Iterator[CurveLimit]:
        """Yield the gens' capability curves, over the powers that they have in any step."""
        site = self._site
        grid = limits.grid
        margin_mvar = reactive_margin_pu(grid) * grid.base_mva
        for machine, curve in limits.machine_curves.items():
            element = Element("gen", int(grid.machines.row[machine]))
            powers_mw = site.inputs["gen.p_mw"][:, element.row]
            if element in site.elements:
                device = site.elements.index(element)
                powers_mw = np.append(site.least_mw[:, device], site.steps.high_mw[:, device])
            least_mw, most_mw = np.clip([powers_mw.min(), powers_mw.max()], -NO_LIMIT, NO_LIMIT)
            active = Power("gen", element.row, "p_mw")
            margin = margin_mvar[grid.machines.node[machine]]
            for limit in curve_limits(element.label(site.net), active, curve, least_mw, most_mw, margin):
                yield limit.convex_inside()


def _net_without_ratios(site: Site) -> Net:
    """Return the net for the AC block. Fixed power factors are among the linear rules."""
    net = unscaled_copy(site.net)
    for table in INJECTION_SIGN:
        net[table] = net[table].drop(columns="q_mvar_per_mw", errors="ignore")
    return net
