"""The schedule as a mixed-integer linear program.

Step t lasts h[t] hours. Device j gives the power p[t, j] into the network, in MW, and runs if on[t, j] is 1.
The grid supplies grid[t]. An index that is left out is t or j; a prime marks the step before. The name
beside each equation is that of its block of rows, and a device's begins with its key: "sgen.2.min_up".

Minimise, in money::

    sum over t of   h (buy bought - sell sold) + fixed costs
                  + h sum over j of (c0 on + c1 p + quadratic_cost + piecewise_cost + wear discharge)
                  + sum over j of start_eur start
    + sum over the billing periods of peak_eur_per_mw peak

Shed demand is the power of a device whose c1 is the price of lost load.

The site (site_rules.py)::

    exchange          grid = bought - sold,  within the grid's limits
    is_buying         bought = 0 or sold = 0,  where sell > buy
    peak              bought <= free + peak,  with peak >= 0 of the step's billing period
    reserve           sum over the units of (high on - p) + sum over the batteries of reserve >= reserve_mw
    on_site_charging  sum of charge without charge_from_grid <= sum over the generators of p + fixed generation
    balance           grid + sum over j of p - loss = demand
    loss_floor        loss >= slope @ p + offset,  for each tangent plane of the loss
    loss_ceiling      loss <= slope @ p + offset,  so that wasting power does not pay at negative prices
    network_limits    slope @ p + offset <= 0,  for each tangent plane of a limit's excess
    tilted_limits     slope @ p + offset <= tilt loss,  which bounds a concave limit; see planes.py

Every cost curve, also that of the exchange, for which on = 1 (device_rules.py, as are the units)::

    quadratic_cost    quadratic_cost >= c2 (2 q p - q^2 on),  for each power q at which a tangent touches
    piecewise_cost    piecewise_cost >= slope p + intercept on,  for each line

A unit that is never off has on = 1, low <= p <= high, and with R = h ramp_mw_per_h::

    ramp              -R <= p - p' <= R

A committable unit starts to at most S = clip(R, low, high), and stops from at most D = clip(R, low', high')::

    switching         on - on' = start - stop
    min_up            sum of start over the last min_up_h hours <= on
    min_down          sum of stop over the last min_down_h hours <= 1 - on
    min_power         p >= low on
    max_power         p <= high on - (high - S) start
    ramp_up           p - p' <= R on + (S - R) start - low' stop
    ramp_down         p' - p <= R on' + (D - R) stop - low start
    power_before_stop p' <= high' on' - (high' - D) stop

Before the first step, on' is initially_on, p' is present_mw if that is known, and the last switch was
hours_in_state ago.

A battery (battery_rules.py) holds min_e_mwh <= energy <= max_e_mwh at the end of each step. Self-discharge
leaves kept = retention energy'::

    flows             p = discharge - charge
    energy_balance    energy = kept + h (charge_efficiency charge - discharge / discharge_efficiency)
    final_charge      energy >= final_e_mwh,  in the last step
    wanted_charge     energy >= wanted_e_mwh
    reserve_power     reserve <= high - p
    reserve_energy    h reserve / discharge_efficiency <= energy - min_e_mwh
    may_discharge     discharge = 0 or energy >= its own least,  where it is on its way back; may_charge likewise
    is_charging       charge = 0 or discharge = 0,  where the variant asks for it, and there also:
    charge_fits       kept + h charge_efficiency charge <= max_e_mwh
    discharge_fits    kept - h discharge / discharge_efficiency >= min_e_mwh

A flexible load (load_rules.py) draws d = -p, up to most = -low. The binary draws exists only where needed::

    energy            sum of h d over a window = energy_mwh
    min_draw          d >= min_draw_mw draws
    max_draw          d <= most draws
    beginning         begins >= draws - draws',  within a window, if it is not interruptible
    one_block         sum of begins over a window <= 1
    full_power        d' >= most' (draws - begins),  if it has no minimum either

For Ipopt, a volt/var schedule has no planes or tangents, and has its settings s (setting_rules.py). Among them, q is
the reactive power of a device::

    moves             moves >= s - s'  and  moves >= s' - s,  at the cost move_eur
    move limit        sum of moves over a day <= max_moves_per_day
    min, max          low on <= q <= high on
    ratio             q = q_mvar_per_mw p,  in the element's own sign
    curve             sign q >= slope p + intercept on,  for each line of its capability curve

In the elastic variant, further variables let balance, ramp, ramp_down, the least, final and wanted charges, a
flexible load's energy, reserve and network_limits be broken.
"""

import numpy as np

from ..._core.arrays import Float, Int
from ..site import Site
from .battery_rules import BatteryVariables, add_battery, is_lossy
from .builder import ModelPlan, ScheduleBuilder, Variant
from .device_rules import DeviceVariables, add_commitment, add_curved_cost, add_ramps
from .load_rules import add_flexible_load
from .setting_rules import add_settings
from .site_rules import (
    SiteVariables,
    add_balance,
    add_exchange,
    add_network,
    add_on_site_charging,
    add_reserve,
)
from .tangents import Tangents

# A scaled flow below HiGHS's feasibility tolerance is rounding, and no sign that a battery runs both ways.
_LEAST_FLOW = 1e-7
# Among equally cheap plans, a MWh discharged counts 1, and a MWh of renewable energy counts minus this, times
# the worst round trip. From about a half, cycling would pay as a way to waste what is otherwise curtailed.
_WORTH_OF_RENEWABLES = 0.2


class Model:
    """One variant of a site's MILP, with the tangents as they are now.

    Attributes
    ----------
    program : LinearProgram
        Its variables and rows are scaled, and its objective is in money.
    variables, rows : Blocks
        The positions in the program, by name.
    step : ndarray of int, shape (variables,)
        The step that each variable belongs to; the first, if there are several.
    last_step : ndarray of int, shape (variables,)
    device : ndarray of int, shape (variables,)
        The device that each variable belongs to, or -1.
    violation_weight : ndarray of shape (variables,)
        The MWh of unserved energy that a MW or a MWh of each variable counts as.
    violation_mwh : ndarray of shape (variables,)
        The objective that measures the violations of the elastic variant.
    preference_mwh : ndarray of shape (variables,)
        The objective that orders equally cheap plans: store before curtailing, and otherwise cycle least.
    variable_unit : ndarray of shape (variables,)
        What 1 of each variable is in MW, MWh or money.
    keys : callable
        Returns the `Keys` for a warm start.
    """

    def __init__(self, site: Site, tangents: Tangents, variant: Variant, with_settings: bool = False) -> None:
        builder = ScheduleBuilder(site, variant)
        self._shared = _add_shared_variables(builder, tangents)
        self._batteries: list[BatteryVariables] = []
        ends = [builder.linear.variables.size]  # of the shared variables, and of each device's own
        for number in range(site.device_count):
            self._add_device(builder, tangents, number)
            ends.append(builder.linear.variables.size)
        add_curved_cost(
            builder, "grid", site.exchange_cost, tangents.of_exchange, self._shared.grid, self._shared.one
        )
        add_balance(builder, tangents, self._shared)
        add_network(builder, tangents, self._shared)
        add_reserve(builder, self._shared, self._batteries)
        add_on_site_charging(builder, self._shared, self._batteries)
        if with_settings:
            add_settings(builder, self._shared)
        _add_preferences(builder, self._shared, self._batteries)
        self._lossy_batteries = [one for one in self._batteries if is_lossy(builder, one.device.number)]

        scaled = builder.linear.build()
        self.program = scaled.program
        self.variables = builder.linear.variables
        self.rows = builder.linear.rows
        self.step = builder.step_of_variables()
        self.last_step = builder.last_step_of_variables()
        self.device = np.full(len(self.step), -1)
        self.device[ends[0] : ends[-1]] = np.repeat(np.arange(site.device_count), np.diff(ends))
        self.device[self._shared.p] = self.device[self._shared.on] = np.arange(site.device_count)
        self.preference_mwh = builder.preference_of_variables() * scaled.variable_unit
        self.violation_weight = builder.violation_of_variables()
        self.violation_mwh = self.violation_weight * scaled.variable_unit
        self.variable_unit = scaled.variable_unit
        self.keys = builder.keys

    def plan(self, x: Float) -> ModelPlan:
        """Return the plan that a solution of the scaled program stands for."""
        shared = self._shared
        overlaps = np.zeros(shared.p.shape, dtype=bool)
        for battery in self._lossy_batteries:
            lesser_flow = np.minimum(x[battery.charge.variables], x[battery.discharge.variables])
            overlaps[:, battery.device.number] = lesser_flow > _LEAST_FLOW
        values = x * self.variable_unit
        return ModelPlan(
            p_mw=values[shared.p],
            on=values[shared.on],
            grid_mw=values[shared.grid],
            loss_mw=values[shared.loss],
            overlaps=overlaps,
        )

    def resting_as_charging(self, x: Float) -> Float:
        """Return the same plan, with the free binaries of each resting battery set so that it may charge."""
        x = x.copy()
        for battery in self._batteries:
            is_resting = x[battery.discharge.variables[battery.exclusive_steps]] <= _LEAST_FLOW
            is_free = self.program.high[battery.is_charging] == 1
            x[battery.is_charging[is_resting & is_free]] = 1.0
        return x

    def _add_device(self, builder: ScheduleBuilder, tangents: Tangents, number: int) -> None:
        site = builder.site
        name = site.elements[number].key(site.net)
        device = DeviceVariables(number, name, p=self._shared.p[:, number], on=self._shared.on[:, number])
        cost_tangents = tangents.of_devices.get(number)
        add_curved_cost(builder, name, site.device_costs[number], cost_tangents, device.p, device.on)
        if site.devices.is_battery[number]:
            self._batteries.append(add_battery(builder, device))
        elif site.devices.is_flexible[number]:
            add_flexible_load(builder, device)
        elif site.devices.committable[number]:
            add_commitment(builder, device)
        else:
            add_ramps(builder, device)


def _add_preferences(
    builder: ScheduleBuilder, shared: SiteVariables, batteries: list[BatteryVariables]
) -> None:
    """State which of several equally cheap plans is wanted. Without batteries, any will do."""
    devices = builder.site.devices
    if not any(battery.charge.most_mw.any() or battery.discharge.most_mw.any() for battery in batteries):
        return
    hours = builder.hours
    worth = _WORTH_OF_RENEWABLES * (devices.charge_efficiency * devices.discharge_efficiency).min()
    for battery in batteries:
        builder.prefer_less(battery.discharge.variables, hours)
        builder.prefer_less(battery.charge.variables, worth / 2 * hours)
    # Earlier energy is worth up to twice as much, so a battery fills before anything is curtailed.
    earliness = np.linspace(2.0, 1.0, len(hours))
    is_plant = devices.is_generator & ~devices.is_unit
    builder.prefer_less(shared.p[:, is_plant], -worth * (earliness * hours)[:, None])
    # An export that earns nothing is no better than curtailing, to which the decoder turns it.
    is_unpaid = builder.site.steps.sell_eur_per_mwh <= 0
    builder.prefer_less(builder.linear.variables["sold"], worth * earliness * hours * is_unpaid)
    # Otherwise the program would claim a higher loss, in place of curtailing.
    builder.prefer_less(shared.loss, hours)


def _add_shared_variables(builder: ScheduleBuilder, tangents: Tangents) -> SiteVariables:
    """Add the variables that several rules share, with the constant and the linear costs."""
    site = builder.site
    step_by_device = np.broadcast_to(builder.steps[:, None], site.shape)
    p = builder.add_variables(
        "p",
        steps=step_by_device,
        low=site.least_mw,
        high=site.steps.high_mw,
        unit=builder.unit_mw,
        cost=builder.hours[:, None] * [curve.linear for curve in site.device_costs],
    )
    on = _add_states(builder, step_by_device)
    constant_eur = site.fixed_eur + builder.hours * site.exchange_cost.constant
    one = builder.add_variables("one", low=1, high=1, unit=1, cost=constant_eur)
    least_loss_mw, most_loss_mw = tangents.loss_range_mw
    loss = builder.add_variables("loss", low=least_loss_mw, high=most_loss_mw, unit=builder.unit_mw)
    grid = add_exchange(builder, tangents)
    return SiteVariables(p, on, one, loss, grid)


def _add_states(builder: ScheduleBuilder, step_by_device: Int) -> Int:
    """Add `on`, which is free only for a committable unit in a step in which it is available."""
    site = builder.site
    if builder.variant.on is None:
        low = np.where(site.devices.committable, 0.0, 1.0)
        high = site.steps.available.astype(float)
    else:
        low = high = builder.variant.on.round()
    running_eur = builder.hours[:, None] * [curve.constant for curve in site.device_costs]
    return builder.add_variables(
        "on", steps=step_by_device, low=low, high=high, unit=1, cost=running_eur, integer=True
    )
