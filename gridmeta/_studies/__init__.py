"""Solver studies: running, storing, statistics and reports.

Imports run one way. Each line may use only those above it:

    design.py                   what a study consists of
    storage/, analysis/         the folder on disk; the tables and tests
    running/, report/           making the runs; the page
    study.py                    Study and load_study
    compare.py, studyfile.py    the call that runs a study; its arguments in TOML, with gridjobs.py and solver_files.py
"""
