"""Raising one symmetric matrix to another."""

import numpy as np

from ..special.types import Array

_SINGULAR = 1e-10  # an eigenvalue of the metric, scaled to a unit diagonal, whose direction is left alone


def raised_to(matrix: Array, floor: Array, metric: Array) -> tuple[Array, float]:
    """`matrix`, raised to `floor` in the directions in which it is below that; and the most that it lacked.

    Directions and lacks are the eigenvectors and eigenvalues of ``floor - matrix``, in coordinates in which `metric` is
    the identity. scipy's generalised `eigh` would need a metric that is not singular.
    """
    scale = np.sqrt(metric.diagonal())
    scale = np.where(scale > 0, scale, 1.0)[:, None]
    values, vectors = np.linalg.eigh(metric / scale / scale.T)
    vectors = vectors[:, values > _SINGULAR]
    lengths = np.sqrt(values[values > _SINGULAR])
    whitener, inverse = vectors / lengths / scale, vectors * lengths * scale
    lacks, directions = np.linalg.eigh(whitener.T @ (floor - matrix) @ whitener)
    directions = inverse @ directions
    return matrix + directions * np.maximum(lacks, 0.0) @ directions.T, float(lacks.max(initial=0.0))
