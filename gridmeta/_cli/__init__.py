"""The gridmeta command.

Each sub-command is a module with `EXAMPLES`, `add_arguments(parser)` and `run(args)`, which returns the exit
code. `main` chooses among them; `arguments`, `output` and `exit_codes` hold what they share.

The library is imported inside functions, because --help should not wait for pandas or pandapower.
"""
