"""What any multipliers prove of a conic program, however inexact they are.

Take multipliers y for the rows A x, and z for the cones' entries C x + d, with z within the cones. Every feasible
x has ``y (A x) >= min(y low, y high)`` row by row, and ``z (C x + d) >= 0``. So with r = cost - A'y - C'z,

    objective(x) >= constant + sum min(y low, y high) - z d + sum_j min over the box of (r_j x_j + curvature_j x_j^2).

A solver only makes the residual r small. The last sum charges what is left of it, which is why the box must be
finite. This follows Jansson, Chaykin and Keil, "Rigorous error bounds for the optimal value in semidefinite
programming", 2007.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .conic import Cone, ConeBlock, ConicProgram, triangle
from .intervals import Interval, rounding_error


class Multipliers(NamedTuple):
    of_rows: Float  # positive at a row's lower bound, and negative at its upper one
    of_cones: list[Float]  # for each block


def proved_bound(program: ConicProgram, multipliers: Multipliers) -> float:
    """Return a value below which no feasible point's objective lies; minus infinity if these prove none."""
    is_finite = [np.isfinite(values).all() for values in (*program.box, *multipliers.of_cones)]
    if not all(is_finite) or not np.isfinite(multipliers.of_rows).all():
        return -np.inf

    # A multiplier on a side that has no bound is left out.
    binding = np.where(multipliers.of_rows > 0, program.row_range.low, program.row_range.high)
    y = np.where(np.isfinite(binding), multipliers.of_rows, 0.0)
    terms = [np.array([program.constant]), y * np.where(np.isfinite(binding), binding, 0.0)]

    weighted_rows = [(program.rows, y)]
    for block, values in zip(program.cones, multipliers.of_cones, strict=True):
        z = _within_cones(block, values)
        terms.append(-z * block.entries.offset)
        weighted_rows.append((block.entries.widened(len(program.cost)), z))

    residual = program.cost.copy()
    summed_sizes = np.abs(program.cost)
    counts = np.ones(len(residual), int)
    for matrix, weights in weighted_rows:
        residual -= weights @ matrix
        summed_sizes += np.abs(weights) @ abs(matrix)
        counts += np.bincount(matrix.indices, minlength=len(residual))
    terms.append(_least_over_box(residual, program.curvature, program.box))
    terms.append(-rounding_error(summed_sizes, counts) * program.box.size)

    all_terms = np.concatenate(terms)
    if not np.isfinite(all_terms).all():
        return -np.inf
    return math.fsum(all_terms) - float(rounding_error(np.abs(all_terms).sum(), terms=1))


def proves_infeasibility(program: ConicProgram, multipliers: Multipliers) -> bool:
    """Return whether the multipliers prove that even an objective of zero lies above zero at every feasible point."""
    nothing = np.zeros(len(program.cost))
    return proved_bound(program._replace(constant=0.0, cost=nothing, curvature=nothing), multipliers) > 0


def _least_over_box(slope: Float, curvature: Float, box: Interval) -> Float:
    """Return the least of ``slope x + curvature x^2`` for each variable."""
    downhill = np.where(slope > 0, -np.inf, np.inf)
    unlimited = np.divide(-slope, 2 * curvature, out=downhill, where=curvature > 0)
    x = np.clip(unlimited, box.low, box.high)
    return slope * x + curvature * x**2


def _within_cones(block: ConeBlock, values: Float) -> Float:
    """Return the multipliers, moved along each cone's axis until they lie within it despite rounding."""
    z = values.reshape(block.cones, -1).copy()
    margin = rounding_error(np.linalg.norm(z, axis=1), terms=z.shape[1])
    if block.kind is Cone.SECOND_ORDER:
        z[:, 0] = np.maximum(z[:, 0], np.linalg.norm(z[:, 1:], axis=1) + margin)
        return z.ravel()

    row, column, weight = triangle(block.size)
    matrices = np.zeros((block.cones, block.size, block.size))
    matrices[:, row, column] = z / weight
    least_eigenvalue = np.linalg.eigvalsh(matrices, UPLO="U")[:, 0]
    z[:, row == column] += np.maximum(margin - least_eigenvalue, 0.0)[:, None]
    return z.ravel()
