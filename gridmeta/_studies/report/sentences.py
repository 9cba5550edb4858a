"""What is said of a study in words: in its report, when it is printed, and in the log."""

import pandas as pd

from ..._core.errors import listing
from ..analysis.tables import STUDYS_BEST
from .contents import StudyRuns


def headline(study: StudyRuns, runs_of_each: int) -> str:
    """Return the study's size, such as `2 problems x 3 solvers x 30 runs, seed 0`."""
    sizes = [
        _counted(len(study.problems), "problem"),
        _counted(len(study.solvers), "solver"),
        _counted(runs_of_each, "run"),
    ]
    text = f"{' x '.join(sizes)}, seed {study.seed}"
    if study.missing:
        text += f", {study.missing:,} not done yet"
    return text


def failed_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that raised an error or killed their worker."""
    return runs[runs["stop"] == "error"]


def failure_notice(runs: pd.DataFrame) -> str:
    """Say how many runs failed, and why the first did. The text is empty if none did."""
    failed = failed_runs(runs)
    if failed.empty:
        return ""
    first = failed.iloc[0]
    return (
        f"{len(failed):,} of {len(runs):,} runs failed. "
        f"The first is {first['solver']} on {first['problem']}: {first['error']}"
    )


def success_notice(summary: pd.DataFrame) -> str:
    """Say on which problems a success only means matching the study's own best. The text is empty if on none."""
    labels = summary.loc[summary["target_is"] == STUDYS_BEST, "problem"].unique()
    if not len(labels):
        return ""
    return f"No best value is known for {listing(labels)}, so a success there means reaching the best of this study."


def problem_facts(problem: pd.Series, target: float, anova: pd.Series) -> str:
    """Introduce a problem, from its row in `Study.problems`, its `success_target` and its row in `Study.anova`."""
    if problem["system"]:
        goal = "Solve equations in"
    elif problem["maximize"]:
        goal = "Maximise over"
    else:
        goal = "Minimise over"
    variables = _counted(problem["dimension"], "variable")
    text = f"{goal} {variables} with {problem['max_evals']:,} evaluations."

    if pd.notna(problem["best_known"]) and not problem["system"]:
        text += f" The best known value is {problem['best_known']:.10g}."
    elif pd.notna(target) and not problem["system"]:
        text += (
            f" No best value is known, so success is measured against the best of this study, {target:.10g}."
        )
    if pd.notna(problem["lower_bound"]):
        text += (
            f" No feasible point is below {problem['lower_bound']:.10g}, and the gaps are measured from that."
        )
    if pd.notna(anova["p_value"]):
        text += f" ANOVA: F = {anova['statistic']:.4g}, p = {anova['p_value']:.3g}."
    return text


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
