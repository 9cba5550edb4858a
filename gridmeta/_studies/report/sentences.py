"""What is said of a study in words: in its report, when it is printed, and in the log."""

import pandas as pd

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


def problem_facts(problem: pd.Series, anova: pd.Series) -> str:
    """Introduce a problem, from its rows in `Study.problems` and `Study.anova`."""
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
    if pd.notna(anova["p_value"]):
        text += f" ANOVA: F = {anova['statistic']:.4g}, p = {anova['p_value']:.3g}."
    return text


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
