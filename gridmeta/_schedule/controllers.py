"""A plan as pandapower's controllers, so that its own time series replays it."""

import pandas as pd

from .._core.errors import InputError
from .._core.keywords import spellchecked
from .._core.plan_view import is_schedule
from .._core.result import Result
from .._grid.network.elements import Net, copy_of

# The columns of a plan's table that are set points, by the element's table.
_SET_POINTS = {
    "load": ("p_mw", "q_mvar"),
    "sgen": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar", "soc_percent"),
    "gen": ("p_mw", "vm_pu"),
    "ext_grid": ("vm_pu",),
    "trafo": ("tap_pos",),
    "trafo3w": ("tap_pos",),
    "shunt": ("step",),
}


@spellchecked
def net_with_controllers(result: Result) -> Net:
    """Return a schedule's net with controllers that set the plan's values in each step.

    Parameters
    ----------
    result : Result
        That of `schedule`, also after `load_result`. It is not changed.

    Returns
    -------
    pandapowerNet
        Ready for ``run_timeseries(net, range(len(result.table)))``. Time step k is row k of the plan. Any
        controllers that the net had are out of service.

    Raises
    ------
    InputError
        If the result is not that of a schedule.

    Examples
    --------
    >>> import gridmeta as gm
    >>> from pandapower.timeseries import run_timeseries
    >>> result = gm.schedule(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[17:21])
    >>> net = gm.net_with_controllers(result)
    >>> run_timeseries(net, range(4), verbose=False)
    >>> bool(abs(net.res_bus.vm_pu.min() - result.table["min_vm_pu"].iloc[-1]) < 1e-6)
    True
    """
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    is_result = isinstance(result, Result) and result.net is not None
    if not is_result or result.table is None or not is_schedule(result.table, result.details):
        raise InputError("This is not the result of a schedule. Give what gridmeta.schedule returned.")
    net = copy_of(result.net)
    net.controller["in_service"] = False
    plan = result.table.reset_index(drop=True)
    for table, columns in _SET_POINTS.items():
        for column in columns:
            titles = {index: f"{table}.{index}.{column}" for index in net[table].index}
            titles = {index: title for index, title in titles.items() if title in plan}
            if not titles:
                continue
            net[table][column] = net[table][column].astype(float)
            values: pd.DataFrame = plan[list(titles.values())].astype(float)
            # With recycling, pandapower skips some of the results, and misses a change of a shunt.
            ConstControl(
                net,
                table,
                column,
                element_index=list(titles),
                profile_name=list(titles.values()),
                data_source=DFData(values),
                recycle=False,
            )
    return net
