"""The former home of State."""

from .compile.state import State as State  # ALIAS
