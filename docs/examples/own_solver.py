"""Compare a solver of your own with others. docs/tutorial_paper.md explains each step."""

from jaya import Jaya

import gridmeta as gm

# 1. One run
result = gm.dispatch(gm.cases.ieee30(), solver=Jaya(), seed=1, max_evals=6_000)
print(f"feasible: {result.feasible}, within 1% of the optimum: {result.gap < 0.01}")

# 2. A small study
problems = {
    "cost": gm.dispatch_problem(gm.cases.ieee30()),
    "losses": gm.dispatch_problem(gm.cases.ieee30(), "losses"),
}
solvers = {"jaya": Jaya(), "qsca": "qsca", "sca": "sca"}
study = gm.compare(problems, solvers, runs=6, max_evals=6_000, out="first-results")

# 3. Its tables
print(study.summary()[["problem", "solver", "best", "mean", "feasibility_rate", "gap_of_best"]].round(4))
print(study.wilcoxon("jaya")[["problem", "solver", "p_holm", "better"]].round(3))
print(study.settings("cost").round(3).head())

# 4. The report
print(study.report("first-results").name)
