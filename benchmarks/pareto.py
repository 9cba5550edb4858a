"""The front of cost and losses on ieee30: auto beside pymoo's NSGA-II. Exit 1 on a missed target.

Needs the extra `pymoo`.
"""

import sys

import numpy as np

import gridmeta as gm

# The least cost at these losses in MW, from a separately written program.
REFERENCE_COSTS = {4.0: 884.0995, 7.0: 807.7607}
MOST_PERCENT = 0.2
REFERENCE_POINT = {"cost": 1000.0, "losses": 10.0}
NSGA2_EVALS = 30_000
SEEDS = range(5)


def main():
    net = gm.cases.ieee30()
    is_met = True
    for points in (20, 100):
        front = gm.pareto(net, points=points, seed=1)
        volume = front.hypervolume(REFERENCE_POINT)
        print(f"auto, {len(front.table)} points: hypervolume {volume:.2f}, {front.seconds:.1f} s")

        by_losses = front.table.sort_values("losses")
        for losses_mw, cost in REFERENCE_COSTS.items():
            percent = 100 * (np.interp(losses_mw, by_losses["losses"], by_losses["cost"]) / cost - 1)
            print(f"  at {losses_mw:g} MW, the line between its points is {percent:.4f}% above {cost}")
            is_met &= abs(percent) <= MOST_PERCENT

        rivals = [
            gm.pareto(net, solver="nsga2", points=points, seed=seed, max_evals=NSGA2_EVALS) for seed in SEEDS
        ]
        volumes = [rival.hypervolume(REFERENCE_POINT) for rival in rivals]
        print(
            f"  nsga2, {len(SEEDS)} seeds: {min(volumes):.2f} to {max(volumes):.2f}, {rivals[-1].seconds:.1f} s"
        )
        is_met &= volume >= max(volumes)
    print("The targets are met." if is_met else "A target is missed.")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
