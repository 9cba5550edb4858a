"""Check the answers of schedule: python benchmarks/schedule_check.py [PART ...]

The parts are milp, rules, binding, microgrid, qio and files. Without any, all run.
Prints its figures of docs/performance.md, none of which is a time, and exits with 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gridmeta as gm

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests" / "support"))
from described_comparison import COST_TOLERANCE, cost_error, differences, false_claims, schedule_from_files  # noqa: E402
from described_milp import optimum  # noqa: E402
from described_random import RULES, random_described_site, states, without  # noqa: E402
from schedule_reference import audit, reference_cost, runpp_steps  # noqa: E402
from schedule_sites import random_site  # noqa: E402

SEEDS = range(50)
# A rule that binds on fewer sites could agree by luck. The count stops early, as each site takes a MILP.
LEAST_BINDING = 3
ENOUGH_BINDING = 5


def milp() -> bool:
    """Compare `auto` with the textbook MILP on random one-bus sites."""
    worst_error = 0.0
    imbalance_mw = 0.0
    for seed in range(20):
        net, profiles = random_site(seed)
        result = gm.schedule(net, profiles)
        error = abs(result.objective / reference_cost(net, profiles) - 1) if result.feasible else np.inf
        worst_error = max(worst_error, error)
        imbalance_mw = max(imbalance_mw, np.abs(audit(net, profiles, result)).max())
    balance = f"balance within {imbalance_mw:.1e} MW"
    print(f"20 one-bus sites: cost within {worst_error:.1e} of the MILP's, {balance}")
    return worst_error <= 1e-4 and imbalance_mw <= 1e-6


def rules(seeds: range = SEEDS) -> bool:
    """Compare `auto` with the plain MILP on random sites with every tariff and rule, and audit QIO's plans."""
    agreeing = 0
    cost_errors = []
    qio_gaps = []
    for seed in seeds:
        site = random_described_site(seed)
        best = optimum(site)
        net, exact = schedule_from_files(site)
        _, searched = schedule_from_files(site, "qio", seed=seed, max_evals=2000)
        faults = [f"auto {fault}" for fault in differences(site, best, net, exact)]
        faults += [f"qio {fault}" for fault in false_claims(site, best, net, searched)]
        for fault in faults:
            print(f"site {seed}: {fault}")
        if not faults:
            agreeing += 1
        if best is not None:
            cost_errors.append(abs(cost_error(exact.objective, best.cost)))
        if best is not None and searched.feasible:
            qio_gaps.append(cost_error(searched.objective, best.cost))
    print(f"{agreeing} of {len(seeds)} sites with tariffs and rules agree with the MILP and the audit")
    print(f"{len(cost_errors)} have a plan, and auto's cost is within {max(cost_errors):.1e} of the MILP's")
    print(f"qio, 2,000 evaluations: {len(qio_gaps)} feasible, median gap {np.median(qio_gaps):.2%}")
    return agreeing == len(seeds)


def binding() -> bool:
    """Count, for each rule, the random sites whose optimum changes when the rule is taken away."""
    sites = [random_described_site(seed) for seed in SEEDS]
    solved = [(site, optimum(site)) for site in sites]
    counts = []
    for rule in RULES:
        stating = [(site, best) for site, best in solved if best and states(rule, site)]
        tried = 0
        binds = 0
        for site, best in stating:
            other = optimum(without(rule, site))
            tried += 1
            if other is None or abs(cost_error(other.cost, best.cost)) > COST_TOLERANCE:
                binds += 1
            if binds == ENOUGH_BINDING:
                break
        print(f"{rule}: on {len(stating)} sites with a plan, and binds on {binds} of the first {tried}")
        counts.append(binds)
    return min(counts) >= LEAST_BINDING


def microgrid() -> bool:
    """Run each step of the bundled day's plan through a fresh runpp."""
    net = gm.cases.microgrid()
    result = gm.schedule(net, gm.cases.microgrid_profiles())
    planned_mw = result.table["ext_grid.0.p_mw"].to_numpy()
    passed = 0
    for step, solved in enumerate(runpp_steps(net, result.table)):
        exchange_agrees = abs(solved.res_ext_grid.p_mw[0] - planned_mw[step]) <= 1e-6
        voltages_hold = solved.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-6, net.bus.max_vm_pu + 1e-6).all()
        loading_percent = max(solved.res_line.loading_percent.max(), solved.res_trafo.loading_percent.max())
        if exchange_agrees and voltages_hold and loading_percent <= 100 + 1e-4:
            passed += 1
    saving = result.figures["battery_saving_eur"]
    print(f"microgrid: {result.objective:.4f} EUR, gap {result.gap:.5%}, the battery saves {saving:.2f} EUR")
    print(f"microgrid: {passed} of {len(result.table)} steps pass a fresh runpp")
    return result.feasible and passed == len(result.table)


def qio() -> bool:
    """Run QIO alone on the bundled day, for 100 generations of 50."""
    problem = gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles())
    solver = gm.solvers.QIO(population=50)
    results = [gm.solve(problem, solver, seed=seed, max_evals=50 * 100) for seed in range(30)]
    gaps = [result.gap for result in results if result.feasible]
    print(f"qio, 50 x 100: {len(gaps)} of 30 feasible")
    print(f"qio's gap: best {min(gaps):.2%}, median {np.median(gaps):.2%}, worst {max(gaps):.2%}")
    return len(gaps) == 30


def files() -> bool:
    """Schedule the example site from its profiles saved in other forms."""
    net = gm.read_network(ROOT / "cases/site.toml")
    clean = pd.read_csv(ROOT / "cases/site_profiles.csv")
    expected = gm.schedule(net, gm.read_profiles(ROOT / "cases/site_profiles.csv")).table.to_numpy()
    with tempfile.TemporaryDirectory() as folder:
        paths = _forms(clean, Path(folder))
        tables = {path.name: gm.schedule(net, gm.read_profiles(path)).table.to_numpy() for path in paths}
    wrong = [name for name, table in tables.items() if not np.allclose(table, expected, rtol=0, atol=1e-9)]
    print(f"{len(tables) - len(wrong)} of {len(tables)} file forms give the clean file's schedule", *wrong)
    return not wrong


def _forms(clean: pd.DataFrame, folder: Path) -> list[Path]:
    """Write the profiles in other encodings, layouts and spellings of time, and return the files."""
    text = clean.to_csv(index=False)
    times = pd.to_datetime(clean["time"])
    spelt = clean.rename(columns={"load_kw": " Load (kW) ", "pv_kw": "PV kW", "buy_eur_per_kwh": "Buy €/kWh"})
    # In Berlin the clocks change within each of these runs of 24 hours.
    spring = pd.date_range("2025-03-30", periods=24, freq="h", tz="Europe/Berlin")
    autumn = pd.date_range("2025-10-26", periods=24, freq="h", tz="Europe/Berlin")
    stamps = {
        "dotted": times.dt.strftime("%d.%m.%Y %H:%M"),
        "american": times.dt.strftime("%m/%d/%Y %I:%M %p"),
        "utc": times.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "spring": spring,
        "autumn": autumn,
    }
    forms = {name: clean.assign(time=column).to_csv(index=False).encode() for name, column in stamps.items()}
    forms |= {
        "marked": text.encode("utf-8-sig"),
        "utf16": clean.to_csv(index=False, sep="\t").encode("utf-16"),
        "windows": spelt.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
        "titled": ("Forecast for the farm\n\n" + text.replace("\n", "\n\n")).encode(),
        "hours": clean.drop(columns="time").to_csv(index_label="Hour").encode(),
    }
    for name, content in forms.items():
        (folder / f"{name}.csv").write_bytes(content)
    spelt.assign(time=times).to_excel(folder / "sheet.xlsx", index=False, startrow=2)
    return sorted(folder.iterdir())


if __name__ == "__main__":
    checks = {check.__name__: check for check in (milp, rules, binding, microgrid, qio, files)}
    passed = [checks[name]() for name in sys.argv[1:] or checks]
    sys.exit(0 if all(passed) else 1)
