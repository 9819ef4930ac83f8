"""P3P, the pose from three points, by Grunert's quartic (Haralick et al., IJCV 13(3), 1994).

OpenCV solves one triplet a call and returns real roots only. Noise turns a near-double root
complex, and it is often the true pose, so the real part of every root is kept here.
"""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, cross, dot, times, transposed, unit
from mirror_calibration.geometry.pose import Pose


def solve_p3p(points: Floats, rays: Floats) -> tuple[Pose, Mask]:
    """Four candidates for `camera_T_target` per triplet, and which of them are in front.

    `points` (N, 3, 3) are in the target's frame and `rays` (N, 3, 3) are unit directions.
    A candidate from a complex root fits only roughly: score candidates before use.
    """
    with np.errstate(all="ignore"):
        depths = _depths(points, rays)
        valid = np.asarray((np.isfinite(depths) & (depths > 0)).all(axis=-1))
        seen = np.where(valid[..., None], depths, 1.0)[..., None] * rays[:, None]
        rotation = _frame(seen) @ transposed(_frame(points))[:, None]
    valid &= np.abs(np.square(rotation).sum(axis=(-1, -2)) - 3) < 1e-6
    return Pose(rotation, seen.mean(axis=-2) - times(rotation, points.mean(axis=1)[:, None])), valid


def _frame(triangles: Floats) -> Floats:
    along = unit(triangles[..., 1, :] - triangles[..., 0, :])
    normal = unit(cross(along, triangles[..., 2, :] - triangles[..., 0, :]))
    return np.stack([along, cross(normal, along), normal], axis=-1)


def _product(a: Floats, b: Floats) -> Floats:
    """Polynomials as rows of coefficients, constant first."""
    result = np.zeros((len(a), a.shape[1] + b.shape[1] - 1))
    for power in range(b.shape[1]):
        result[:, power : power + a.shape[1]] += a * b[:, power, None]
    return result


def _depths(points: Floats, rays: Floats) -> Floats:
    """Depths (N, 4, 3) as `s (1, u, v)`: the law of cosines on each side gives a quartic in v."""
    sides = points[:, [1, 0, 0]] - points[:, [2, 2, 1]]
    a2, b2, c2 = dot(sides, sides).T
    cos_a, cos_b, cos_c = dot(rays[:, [1, 0, 0]], rays[:, [2, 2, 1]]).T
    one = np.ones_like(a2)
    side_b = np.stack([one, -2 * cos_b, one], axis=1)  # b2 / s^2
    # u = numerator / denominator, put into 1 + u^2 - 2 u cos_c = c2 / b2 * side_b.
    numerator = ((a2 - c2) / b2)[:, None] * side_b + [1, 0, -1]
    denominator = np.stack([2 * cos_c, -2 * cos_a], axis=1)
    rest = np.array([1, 0, 0]) - (c2 / b2)[:, None] * side_b
    quartic = _product(numerator, numerator) + _product(rest, _product(denominator, denominator))
    quartic[:, :4] -= 2 * cos_c[:, None] * _product(numerator, denominator)

    companion = np.tile(np.eye(4, k=-1), (len(points), 1, 1))
    companion[:, :, 3] = np.nan_to_num(-quartic[:, :4] / quartic[:, 4:], posinf=0, neginf=0)
    v = np.linalg.eigvals(companion).real
    scale2 = b2[:, None] / (1 + v * (v - 2 * cos_b[:, None]))
    # The quotient for u is 0 / 0 on symmetric views; the quadratic of side c is not.
    spread = np.sqrt(np.maximum(cos_c[:, None] ** 2 - 1 + c2[:, None] / scale2, 0))
    u = cos_c[:, None] + np.stack([spread, -spread])
    misfit = np.abs(scale2 * (u * u + v * v - 2 * u * v * cos_a[:, None]) - a2[:, None])
    chosen = np.where(misfit[0] <= misfit[1], u[0], u[1])
    return np.sqrt(scale2)[..., None] * np.stack([np.ones_like(v), chosen, v], axis=-1)
