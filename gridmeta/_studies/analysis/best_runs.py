"""Each solver's best run on a problem, as the table of settings that papers print."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def best_rows(scores: pd.DataFrame) -> list[int]:
    """Return the index of each solver's best run among one problem's scores: feasible, or else least violating."""
    ended = scores[scores["stop"] != "error"]
    best = ended.sort_values(["violation", "cost"], kind="stable").drop_duplicates("solver")
    return sorted(best.index)


def settings_table(records: Sequence[Mapping[str, Any]], names: list[str] | None) -> pd.DataFrame:
    """Return a column for each record. `names` are those of the variables, if they have any."""
    columns = {}
    for record in records:
        if record.get("settings"):
            column = pd.Series(record["settings"], dtype=float)
        else:
            x = record["x"]
            own_names = names if names and len(names) == len(x) else [f"x[{i}]" for i in range(len(x))]
            column = pd.Series(x, index=own_names, dtype=float)
        columns[record["solver"]] = column
    figures = {
        record["solver"]: {key: record[key] for key in ("objective", "max_violation")} for record in records
    }
    tables = [pd.concat(columns, axis=1), pd.DataFrame(figures, dtype=float)] if records else [pd.DataFrame()]
    return pd.concat(tables).rename_axis("setting")
