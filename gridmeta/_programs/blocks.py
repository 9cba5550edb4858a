"""Names for the variables and the rows of a program."""

import zlib

import numpy as np

from .._core.arrays import Int

# A key has these bits for the number within a block, and the others for the block's name.
_NUMBER_BITS = 31


class Blocks:
    """The positions in a vector, handed out in named blocks. Several blocks may share a name."""

    def __init__(self) -> None:
        self.size = 0
        self._ranges: dict[str, list[range]] = {}

    def add(self, name: str, count: int) -> Int:
        """Append a block, and return its positions."""
        first = self.size
        self.size += count
        self._ranges.setdefault(name, []).append(range(first, self.size))
        return np.arange(first, self.size)

    @property
    def names(self) -> list[str]:
        """The names, in the order of their first use."""
        return list(self._ranges)

    def keys(self) -> Int:
        """Return a number for each position, which is the same in any vector that has that entry of that name."""
        keys = np.empty(self.size, dtype=np.int64)
        for name in self._ranges:
            positions = self[name]
            keys[positions] = block_keys(name, np.arange(len(positions)))
        return keys

    def __contains__(self, name: str) -> bool:
        return name in self._ranges

    def __getitem__(self, name: str) -> Int:
        """Return the positions of all blocks of this name."""
        return np.concatenate([np.arange(block.start, block.stop) for block in self._ranges[name]])


def block_keys(name: str, numbers: Int) -> Int:
    """Return the keys of a block's entries with these numbers."""
    return (zlib.crc32(name.encode()) << _NUMBER_BITS) + numbers
