"""How the parts of the relaxation say that they cannot be built."""


class NoBound(Exception):
    """No valid relaxation is known. The text completes the sentence "There is no lower bound: ..."."""
