"""The 10-, 25- and 72-bar trusses: linear pin-jointed analysis in inch, kip and ksi.

Nodes count from 1, as in the literature. The bars of a group share one variable, their area.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Float
from .._entry import DesignValues

_MODULUS_KSI = 10_000.0
_DENSITY_LB_PER_IN3 = 0.1

Bar = tuple[int, int]  # the nodes at its ends


class Truss:
    """A truss's weight in lb and its inequalities, as a function of the groups' areas in square inches.

    With B the map from displacements to the bars' elongations::

        stress = E / length * B u        K u = load        K = B' diag(area E / length) B

    Each bar's stress and each limited displacement gives one inequality in each load case.

    Parameters
    ----------
    nodes_in : array_like of shape (nodes, 2 or 3)
        The coordinates.
    groups : sequence of sequences of Bar
        The bars of each variable.
    load_cases_kip : sequence of dict
        For each case, the force on each loaded node.
    free_nodes : range
        The nodes that are not fixed.
    limited_displacements : array_like of int
        Positions among the free nodes' displacements, which run node by node and then axis by axis.
    tension_ksi, compression_ksi, deflection_in
        The limits. That on compression may differ from group to group.
    """

    def __init__(
        self,
        *,
        nodes_in: ArrayLike,
        groups: Sequence[Sequence[Bar]],
        load_cases_kip: Sequence[dict[int, tuple[float, ...]]],
        free_nodes: range,
        limited_displacements: ArrayLike,
        tension_ksi: float,
        compression_ksi: ArrayLike,
        deflection_in: float,
    ) -> None:
        nodes = np.array(nodes_in, dtype=float)
        bars = np.array([bar for group in groups for bar in group])
        start, end = bars.T - 1
        group_of_bar = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        membership = np.eye(len(groups))[group_of_bar]  # (bars, groups)

        span_in = nodes[end] - nodes[start]
        length_in = np.linalg.norm(span_in, axis=1)
        direction = span_in / length_in[:, None]
        self.weight_per_area = (_DENSITY_LB_PER_IN3 * length_in) @ membership

        # B, of shape (bars, displacements). A bar lengthens as its end moves along it, or its start against it.
        identity = np.eye(len(nodes))
        incidence = identity[end] - identity[start]
        free = np.array(free_nodes) - 1
        elongation = incidence[:, free, None] * direction[:, None]
        elongation = elongation.reshape(len(bars), -1)
        self.stress_per_displacement = _MODULUS_KSI / length_in[:, None] * elongation

        # K is linear in the areas. A row holds one group's part of it, flattened.
        stiffness = np.einsum("bg,bi,bj->gij", membership, elongation, self.stress_per_displacement)
        self.stiffness_per_area = stiffness.reshape(len(groups), -1)

        no_force = (0.0,) * nodes.shape[1]
        forces = [np.ravel([case.get(node, no_force) for node in free_nodes]) for case in load_cases_kip]
        self.loads_kip = np.array(forces).T  # (displacements, cases)

        self.limited_displacements = np.array(limited_displacements)
        self.deflection_in = deflection_in
        self.tension_ksi = tension_ksi
        self.compression_ksi = np.full(len(groups), compression_ksi)[group_of_bar, None]

    def __call__(self, areas: Float) -> DesignValues:
        n = len(areas)
        size = len(self.loads_kip)
        # One singular matrix would stop the whole batch, so such a design is solved with other areas.
        is_defined = (areas > 0).all(axis=1, keepdims=True)
        safe_areas = np.where(is_defined, areas, 1.0)
        stiffness = (safe_areas @ self.stiffness_per_area).reshape(n, size, size)

        displacement_in = np.linalg.solve(stiffness, self.loads_kip[None])  # (n, displacements, cases)
        stress_ksi = self.stress_per_displacement @ displacement_in  # (n, bars, cases)

        stress_ratio = np.maximum(stress_ksi / self.tension_ksi, -stress_ksi / self.compression_ksi)
        deflection_ratio = np.abs(displacement_in[:, self.limited_displacements]) / self.deflection_in
        ratios = np.hstack([stress_ratio, deflection_ratio]).reshape(n, -1)
        return DesignValues(areas @ self.weight_per_area, np.where(is_defined, ratios - 1, np.nan))


def _square(half_side: float, z: float) -> list[tuple[float, float, float]]:
    """Return the corners of a level square about the z axis."""
    return [
        (-half_side, half_side, z),
        (half_side, half_side, z),
        (half_side, -half_side, z),
        (-half_side, -half_side, z),
    ]


def _storey(floor: int) -> list[list[Bar]]:
    """Return the four groups of one storey of the 72-bar tower. The ground floor is 0."""
    columns = [(1, 5), (2, 6), (3, 7), (4, 8)]
    face_diagonals = [(1, 6), (2, 5), (2, 7), (3, 6), (3, 8), (4, 7), (4, 5), (1, 8)]
    upper_edges = [(5, 6), (6, 7), (7, 8), (8, 5)]
    upper_diagonals = [(5, 7), (6, 8)]
    nodes_below = 4 * floor
    return [
        [(start + nodes_below, end + nodes_below) for start, end in group]
        for group in (columns, face_diagonals, upper_edges, upper_diagonals)
    ]


# A plane cantilever of two bays. Each bar is a group of its own, in Zhao's order.
_TRUSS10_BARS = [(3, 5), (1, 3), (4, 6), (2, 4), (3, 4), (1, 2), (3, 6), (4, 5), (1, 4), (2, 3)]
truss10 = Truss(
    nodes_in=[(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)],
    groups=[[bar] for bar in _TRUSS10_BARS],
    load_cases_kip=[{2: (0, -100), 4: (0, -100)}],
    free_nodes=range(1, 5),
    limited_displacements=range(8),  # all
    tension_ksi=25,
    compression_ksi=25,
    deflection_in=2,
)

# A transmission tower.
truss25 = Truss(
    nodes_in=[(-37.5, 0, 200), (37.5, 0, 200), *_square(37.5, z=100), *_square(100, z=0)],
    groups=[
        [(1, 2)],
        [(1, 4), (2, 3), (1, 5), (2, 6)],
        [(2, 5), (2, 4), (1, 3), (1, 6)],
        [(3, 6), (4, 5)],
        [(3, 4), (5, 6)],
        [(3, 10), (6, 7), (4, 9), (5, 8)],
        [(3, 8), (4, 7), (6, 9), (5, 10)],
        [(3, 7), (4, 8), (5, 9), (6, 10)],
    ],
    load_cases_kip=[
        {1: (0, 20, -5), 2: (0, -20, -5)},
        {1: (1, 10, -5), 2: (0, 10, -5), 3: (0.5, 0, 0), 6: (0.5, 0, 0)},
    ],
    free_nodes=range(1, 7),
    limited_displacements=range(18),  # all
    tension_ksi=40,
    compression_ksi=[35.092, 11.590, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082],
    deflection_in=0.35,
)

# A tower of four storeys, numbered from the ground up.
_TRUSS72_CORNERS_IN = [(0, 0), (120, 0), (120, 120), (0, 120)]
truss72 = Truss(
    nodes_in=[(x, y, 60 * level) for level in range(5) for x, y in _TRUSS72_CORNERS_IN],
    groups=[group for floor in range(4) for group in _storey(floor)],
    load_cases_kip=[
        {17: (5, 5, -5)},
        {17: (0, 0, -5), 18: (0, 0, -5), 19: (0, 0, -5), 20: (0, 0, -5)},
    ],
    free_nodes=range(5, 21),
    # x and y of the top four nodes, which are the last of the 16 free ones.
    limited_displacements=[3 * node + axis for node in range(12, 16) for axis in (0, 1)],
    tension_ksi=25,
    compression_ksi=25,
    deflection_in=0.25,
)
