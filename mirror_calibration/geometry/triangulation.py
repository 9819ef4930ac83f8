"""Points from rays, by the midpoint method."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, group_sums, times


def triangulate(origins: Floats, directions: Floats, point: Ints, count: int) -> Floats:
    """The `count` points nearest to their rays; ray i (unit direction) belongs to `point[i]`."""
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    normal = group_sums(across, point, count) + 1e-12 * np.eye(3)
    right = group_sums(times(across, origins), point, count)
    return np.linalg.solve(normal, right[..., None])[..., 0]
