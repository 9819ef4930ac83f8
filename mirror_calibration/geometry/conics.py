"""Ellipses, and the poses of a circle that is seen as one. A conic C holds `[x y 1] C [x y 1]' = 0`."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, dot, norm, times, transposed

# The inverse of the form 4 a c - b^2, which is positive for ellipses only.
_ELLIPTIC = np.array([[0, 0, 0.5], [0, -1, 0], [0.5, 0, 0]])


def fit_ellipses(points: Floats, weights: Floats) -> Floats:
    """Conics (..., 3, 3) through points (..., N, 2), negative inside.

    The direct fit (Fitzgibbon, Pilu and Fisher, IEEE TPAMI 21(5), 1999) gives an ellipse even for a
    short arc.
    """
    shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    centre = (points * shares[..., None]).sum(axis=-2)
    offsets = points - centre[..., None, :]
    size = np.sqrt(dot(dot(offsets, offsets), shares)) + 1e-12
    x, y = np.moveaxis(offsets / size[..., None, None], -1, 0)
    design = np.stack([x * x, x * y, y * y, x, y, np.ones_like(x)], axis=-1)
    scatter = transposed(design * shares[..., None]) @ design + 1e-12 * np.eye(6)
    to_linear = -np.linalg.solve(scatter[..., 3:, 3:], scatter[..., 3:, :3])
    reduced = scatter[..., :3, :3] + scatter[..., :3, 3:] @ to_linear
    options = np.linalg.eig(_ELLIPTIC @ reduced)[1].real
    best = (4 * options[..., 0, :] * options[..., 2, :] - options[..., 1, :] ** 2).argmax(axis=-1)
    square = np.take_along_axis(options, best[..., None, None], axis=-1)[..., 0]
    square = square * np.where(square[..., :1] < 0, -1, 1)
    entries = np.concatenate([square, times(to_linear, square)], axis=-1)
    conics = entries[..., [[0, 1, 3], [1, 2, 4], [3, 4, 5]]] * (1 + np.eye(3)) / 2
    frame = np.zeros(conics.shape)
    frame[..., 0, 0], frame[..., 1, 1], frame[..., :2, 2], frame[..., 2, 2] = 1, 1, -centre, size
    return transposed(frame) @ conics @ frame


def conic_distances(conics: Floats, points: Floats) -> Floats:
    """How far points (..., N, 2) are outside the conics, to first order."""
    halves = points @ conics[..., :2, :] + conics[..., None, 2, :]
    values = dot(halves[..., :2], points) + halves[..., 2]
    return values / (2 * norm(halves[..., :2]) + 1e-300)


def ellipse_centres(conics: Floats) -> Floats:
    return -np.linalg.solve(conics[..., :2, :2], conics[..., :2, 2:])[..., 0]


def circle_poses(cones: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """The two centres and normals (..., 2, 3) of a circle whose rays m have `m' cone m = 0`.

    The cones are negative inside. Centres have z > 0, and normals face the camera.
    """
    values, axes = np.linalg.eigh(cones)
    values = values / (np.abs(values).max(axis=-1, keepdims=True) + 1e-300)
    low, middle, high = (np.maximum(np.abs(values[..., k, None, None]), 1e-12) for k in range(3))
    sight = axes[..., None, :, 0] * np.where(axes[..., None, 2:, 0] < 0, -1, 1)
    across = axes[..., None, :, 2] * np.array([[1.0], [-1.0]])
    sine = np.sqrt(np.abs(high - middle) / (high + low))
    cosine = np.sqrt((middle + low) / (high + low))
    reach = radii[..., None, None] / np.sqrt(high * low)
    return reach * (high * cosine * sight - low * sine * across), -cosine * sight - sine * across
