"""The 10-, 25- and 72-bar trusses: linear pin-jointed analysis in inch, kip and ksi."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Float

_MODULUS_KSI = 10_000.0
_DENSITY_LB_PER_IN3 = 0.1


class Truss:
    """Weight and limits as functions of each group's area. Nodes count from 1."""

    def __init__(
        self,
        nodes: ArrayLike,
        groups: Sequence[Sequence[tuple[int, int]]],
        loads: Sequence[dict[int, tuple[float, ...]]],
        *,
        free: range,
        watched: ArrayLike,
        tension_ksi: float,
        compression_ksi: ArrayLike,
        deflection_in: float,
    ) -> None:
        """`watched` picks the limited displacements among those of the free nodes."""
        points = np.array(nodes, dtype=float)
        start, end = np.array([member for group in groups for member in group]).T - 1
        group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
        span = points[end] - points[start]
        length = np.linalg.norm(span, axis=1)
        incidence = np.eye(len(points))[end] - np.eye(len(points))[start]
        stretch = incidence[:, np.array(free) - 1, None] * (span / length[:, None])[:, None]
        stretch = stretch.reshape(len(length), -1)
        self.stress = _MODULUS_KSI / length[:, None] * stretch
        belongs = np.eye(len(groups))[group]
        self.stiffness = np.einsum("mg,mi,mj->gij", belongs, stretch, self.stress).reshape(len(groups), -1)
        self.weight = _DENSITY_LB_PER_IN3 * length @ belongs
        unloaded = (0.0,) * points.shape[1]
        self.loads = np.array([np.ravel([case.get(node, unloaded) for node in free]) for case in loads]).T
        self.tension_ksi, self.deflection_in, self.watched = tension_ksi, deflection_in, np.array(watched)
        self.compression_ksi = np.full(len(groups), compression_ksi)[group, None]

    def __call__(self, areas: Float) -> tuple[Float, Float]:
        count, size = len(areas), len(self.loads)
        stands = (areas > 0).all(axis=1, keepdims=True)  # one singular matrix would stop the whole batch
        stiffness = (np.where(stands, areas, 1.0) @ self.stiffness).reshape(count, size, size)
        moves = np.linalg.solve(stiffness, self.loads[None])
        stress = self.stress @ moves
        strained = np.maximum(stress / self.tension_ksi, -stress / self.compression_ksi)
        usage = np.hstack([strained, np.abs(moves[:, self.watched]) / self.deflection_in])
        return areas @ self.weight, np.where(stands, usage.reshape(count, -1) - 1, np.nan)


def _members(text: str) -> list[list[tuple[int, int]]]:
    """Read groups of members written as "1-2; 1-4 2-3"."""
    pairs = [[member.split("-") for member in group.split()] for group in text.split(";")]
    return [[(int(start), int(end)) for start, end in group] for group in pairs]


def _storey(floor: int) -> list[list[tuple[int, int]]]:
    """Return the columns, face diagonals, upper edges and upper diagonals of one storey."""
    plan = "1-5 2-6 3-7 4-8; 1-6 2-5 2-7 3-6 3-8 4-7 4-5 1-8; 5-6 6-7 7-8 8-5; 5-7 6-8"
    return [[(start + 4 * floor, end + 4 * floor) for start, end in group] for group in _members(plan)]


def _square(half: float, height: float) -> list[tuple[float, float, float]]:
    return [(-half, half, height), (half, half, height), (half, -half, height), (-half, -half, height)]


truss10 = Truss(
    list(product((720, 360, 0), (360, 0))),
    _members("3-5; 1-3; 4-6; 2-4; 3-4; 1-2; 3-6; 4-5; 1-4; 2-3"),
    [{2: (0, -100), 4: (0, -100)}],
    free=range(1, 5),
    watched=range(8),
    tension_ksi=25,
    compression_ksi=25,
    deflection_in=2,
)
truss25 = Truss(
    [(-37.5, 0, 200), (37.5, 0, 200), *_square(37.5, 100), *_square(100, 0)],
    _members(
        "1-2; 1-4 2-3 1-5 2-6; 2-5 2-4 1-3 1-6; 3-6 4-5; 3-4 5-6;"
        "3-10 6-7 4-9 5-8; 3-8 4-7 6-9 5-10; 3-7 4-8 5-9 6-10"
    ),
    [{1: (0, 20, -5), 2: (0, -20, -5)}, {1: (1, 10, -5), 2: (0, 10, -5), 3: (0.5, 0, 0), 6: (0.5, 0, 0)}],
    free=range(1, 7),
    watched=range(18),
    tension_ksi=40,
    compression_ksi=[35.092, 11.590, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082],
    deflection_in=0.35,
)
truss72 = Truss(
    [(x, y, 60 * level) for level in range(5) for x, y in ((0, 0), (120, 0), (120, 120), (0, 120))],
    [group for floor in range(4) for group in _storey(floor)],
    [{17: (5, 5, -5)}, dict.fromkeys(range(17, 21), (0, 0, -5))],
    free=range(5, 21),
    watched=[3 * node + axis for node in range(12, 16) for axis in (0, 1)],
    tension_ksi=25,
    compression_ksi=25,
    deflection_in=0.25,
)
