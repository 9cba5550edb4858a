"""The gridmeta command: one module per sub-command."""
