"""The release number, where the build can read it without importing anything."""

VERSION = "0.2.0"


def version_numbers() -> tuple[int, ...]:
    """Return the version as a tuple, as Pyomo's solvers do."""
    return tuple(int(part) for part in VERSION.split(".") if part.isdigit())
