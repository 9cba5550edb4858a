"""`auto` on non-convex models whose optima SCIP proves, beside one run of Ipopt or Bonmin.

pip install '.[bench]' && python benchmarks/pyomo_nonconvex.py
"""

import timing  # isort: skip

import math
import os
import time
from concurrent.futures import ProcessPoolExecutor

from pyomo_nonconvex_models import MODELS
from pyomo_peers import by_ipopt_or_bonmin, by_scip

import gridmeta as gm

SCIP_SECONDS = 300
BONMIN_SECONDS = 10
SAME = 1e-4
LEAST_REACHED = 13


def local_peer(name):
    """Run in a process of its own, since Bonmin prints whatever its options say, and may crash."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return by_ipopt_or_bonmin(MODELS[name](), BONMIN_SECONDS)


def timed(call, *arguments, **keywords):
    began = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - began


def excess(objective, optimum):
    return (objective - optimum) / abs(optimum)


def in_words(share):
    return "no feasible point" if math.isnan(share) else "reached" if abs(share) <= SAME else f"{share:+.2%}"


def main():
    reached = peer_reached = proved = 0
    false_claims = []
    print("| Model | Optimum | SCIP, s | gridmeta | Its claim | gridmeta, s | Ipopt or Bonmin |")
    for name, build in MODELS.items():
        optimum, scip_seconds = timed(by_scip, build(), SCIP_SECONDS)
        result, seconds = timed(gm.solve, build(), seed=1)
        try:
            with ProcessPoolExecutor(1) as process:
                peer = excess(process.submit(local_peer, name).result(), optimum)
            peer_ending = in_words(peer)
        except RuntimeError:  # a crash of its process, too
            peer = math.nan
            peer_ending = "stops with an error"

        ours = excess(result.objective, optimum) if result.feasible else math.nan
        is_proved = result.gap is not None and result.gap <= SAME
        reached += abs(ours) <= SAME
        peer_reached += abs(peer) <= SAME
        proved += is_proved
        # SCIP's optimum gains a little from its tolerance.
        if result.lower_bound is not None and excess(result.lower_bound, optimum) > SAME / 10:
            false_claims.append(name)
        claim = "global" if is_proved else "none" if result.gap is None else f"gap {result.gap:.2%}"
        cells = [
            name,
            f"{optimum:.7g}",
            f"{scip_seconds:.1f}",
            in_words(ours),
            claim,
            f"{seconds:.1f}",
            peer_ending,
        ]
        print(f"| {' | '.join(cells)} |", flush=True)

    print(
        f"Of {len(MODELS)}: gridmeta reached {reached} and proved {proved}; Ipopt or Bonmin reached {peer_reached}."
    )
    checks = {
        f"at least {LEAST_REACHED} within {SAME:g}": reached >= LEAST_REACHED,
        "no bound too high": not false_claims,
    }
    return timing.verdict(checks)


if __name__ == "__main__":
    raise SystemExit(main())
