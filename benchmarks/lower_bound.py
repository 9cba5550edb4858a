"""The lower bound on PGLib-OPF cases, against their published AC optima and second-order cone (SOC) gaps.

pip install '.[bench]'
python benchmarks/lower_bound.py                    ieee30, and every form of every case up to 3,400 buses
python benchmarks/lower_bound.py --most-buses 500   only the small ones
python benchmarks/lower_bound.py rte__api           those whose name holds one of these words
python benchmarks/lower_bound.py --dispatch         also hold each bound to the case's checked dispatch
"""

import timing  # isort: skip

import argparse
import time
from typing import NamedTuple

import numpy as np
from pglib import FOLDER, MOST_BUSES_IN_ALL_FORMS, read

import gridmeta as gm
from gridmeta._dispatch.bound.api import lower_bound
from gridmeta._dispatch.opf import OptimalPowerFlow

LEAST_IEEE30_BOUND = 800.39
LARGEST_GAPS_PERCENT = {"case30_ieee": 0.01, "case118_ieee": 0.1, "case300_ieee": 0.2}
ALLOWED_POINTS_ABOVE_SOC = 0.05
PUBLISHED_DIGITS = 5


class Case(NamedTuple):
    name: str
    buses: int
    optimum: float
    soc_gap_percent: float

    @property
    def highest_optimum(self):
        """The most that the optimum can have been before it was rounded for print."""
        last_digit = 10 ** (np.floor(np.log10(self.optimum)) + 1 - PUBLISHED_DIGITS)
        return self.optimum + last_digit / 2


class Outcome(NamedTuple):
    case: Case
    bound: float
    feasible_cost: float  # the least that is known
    seconds: float  # of the processor, for the bound

    @property
    def gap_percent(self):
        return 100 * (1 - self.bound / self.case.optimum)

    @property
    def is_valid(self):
        return self.bound <= self.feasible_cost

    @property
    def is_tight(self):
        return self.gap_percent <= self.case.soc_gap_percent + ALLOWED_POINTS_ABOVE_SOC

    def line(self):
        case = self.case
        return (
            f"| {case.name} | {case.optimum:.5g} | {self.bound:.8g} | {self.gap_percent:.4f} "
            f"| {case.soc_gap_percent:.2f} | {self.is_valid} | {self.is_tight} | {self.seconds:.1f} |"
        )


def published_cases():
    for line in (FOLDER / "BASELINE.md").read_text().splitlines():
        if line.startswith("| pglib_opf"):
            name, buses, _edges, _dc, optimum, _qc_gap, soc_gap = line.strip("| ").split(" | ")[:7]
            yield Case(name.removeprefix("pglib_opf_"), int(buses), float(optimum), float(soc_gap))


def measure(case, with_dispatch):
    net = read(case.name)
    opf = OptimalPowerFlow(net, "cost")
    started = time.process_time()
    found = lower_bound(opf)
    seconds = time.process_time() - started
    feasible_cost = case.highest_optimum
    if with_dispatch:
        result = gm.solve(gm.dispatch_problem(net), seed=1)
        if result.feasible:
            feasible_cost = min(feasible_cost, result.objective)
    return Outcome(case, found.value, feasible_cost, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", help="parts of file names, such as goc or case30_ieee.m")
    parser.add_argument("--least-buses", type=int, default=0)
    parser.add_argument("--most-buses", type=int, default=MOST_BUSES_IN_ALL_FORMS)
    parser.add_argument("--dispatch", action="store_true", help="also solve each case")
    args = parser.parse_args()
    cases = [case for case in published_cases() if args.least_buses <= case.buses <= args.most_buses]
    cases = [case for case in cases if not args.words or any(word in f"{case.name}.m" for word in args.words)]
    if not cases:
        parser.error("No case has such a name and size.")

    print("| Case | Published optimum | Bound | Gap, % | Published SOC gap, % | Valid | Tight | Seconds |")
    print("|---|---|---|---|---|---|---|---|")
    outcomes = []
    for case in sorted(cases, key=lambda case: case.buses):
        outcomes.append(measure(case, args.dispatch))
        print(outcomes[-1].line(), flush=True)

    ieee30 = lower_bound(OptimalPowerFlow(gm.cases.ieee30(), "cost")).value
    valid = sum(outcome.is_valid for outcome in outcomes)
    tight = sum(outcome.is_tight for outcome in outcomes)
    checks = {
        f"ieee30: a bound of {ieee30:.4f}, at least {LEAST_IEEE30_BOUND}": ieee30 >= LEAST_IEEE30_BOUND,
        f"{valid} of {len(cases)} bounds are valid": valid == len(cases),
        f"{tight} of {len(cases)} gaps are within {ALLOWED_POINTS_ABOVE_SOC} points of SOC": tight
        == len(cases),
    }
    for outcome in outcomes:
        largest = LARGEST_GAPS_PERCENT.get(outcome.case.name)
        if largest is not None:
            gap_percent = 100 * (1 - outcome.bound / outcome.feasible_cost)
            target = f"{outcome.case.name}: a gap of {gap_percent:.4f}%, at most {largest}%"
            checks[target] = gap_percent <= largest
    return timing.verdict(checks)


if __name__ == "__main__":
    raise SystemExit(main())
