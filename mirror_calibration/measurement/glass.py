"""What a real mirror does beyond reflecting in its plane, to first order.

Where a ray meets it, any mirror acts as a plane with a height and a slope of its own. By Fermat's
principle the ray's change of path is of second order, so the ideal path serves.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, dot, times, unit
from mirror_calibration.geometry.reflection import reflect

GLASS_INDEX = 1.52  # of float glass


@dataclass(frozen=True, eq=False)
class Bounce:
    """Where M rays `hit` one mirror, and the `cosine` of their incidence.

    `axes` (M, 3, 3) has its normal, into the glass, and then two rows in its plane, the first nearest
    to the camera's x. `moves` (M, 3, 3) is how the final image of each point follows the surface's
    height along the normal and its slope along those two.
    """

    hit: Floats
    cosine: Floats
    axes: Floats
    moves: Floats

    def displacement(self, height: Floats, slope_x: Floats, slope_y: Floats) -> Floats:
        """The basis (M, 3, d) of d shapes of the surface, from their values (M, d) at the hits."""
        shapes = np.stack(np.broadcast_arrays(height, slope_x, slope_y), axis=1)
        return np.asfortranarray(self.moves @ shapes)

    def offsets(self, centres: Floats) -> Floats:
        """The hits' x and y (2, M, 1) on the mirror."""
        return times(self.axes[:, 1:], self.hit - centres).T[..., None]

    def glass_basis(self, centres: Floats) -> Floats:
        """By the glass's thickness, the curvature, and the two astigmatic parts of it.

        The plane is tangent at `centres`, and lies where the silver seems to be from straight ahead.
        Obliquely, Snell's law puts it at `t cos / sqrt(n^2 - sin^2)` behind the front face.
        """
        x, y = self.offsets(centres)
        cosine, zero = self.cosine[:, None], np.zeros_like(x)
        depth = cosine / np.sqrt(GLASS_INDEX**2 - 1 + cosine**2) - 1 / GLASS_INDEX
        heights = np.hstack([depth, (x * x + y * y) / 2, (x * x - y * y) / 2, x * y])
        return self.displacement(heights, np.hstack([zero, x, x, y]), np.hstack([zero, y, -y, x]))

    def rigid_basis(self, centres: Floats) -> Floats:
        """By a shift of the whole mirror along its normal, and its slope along x and y."""
        x, y = self.offsets(centres)
        return self.displacement(np.hstack([np.ones_like(x), x, y]), *np.eye(3)[1:, None])


def trace(points: Floats, planes: Floats) -> tuple[Floats, list[Bounce]]:
    """The final images of points (M, 3) in planes (M, N, 4), target side first, and each bounce.

    All is in the camera's frame.
    """
    images = [points]
    for mirror in range(planes.shape[1]):
        images.append(reflect(planes[:, mirror], images[-1]))
    eye, bounces = np.zeros_like(points), list[Bounce]()
    for mirror in reversed(range(planes.shape[1])):
        normal, offset = planes[:, mirror, :3], planes[:, mirror, 3]
        sight = unit(images[mirror + 1] - eye)
        cosine = dot(normal, sight)
        eye = eye + sight * ((offset - dot(normal, eye)) / cosine)[:, None]
        normal = normal * np.sign(cosine)[:, None]
        across = unit(np.array([1.0, 0, 0]) - normal[:, :1] * normal)
        axes = np.stack([normal, across, cross(normal, across)], axis=1)
        depth, *aside = times(axes, images[mirror] - eye).T[..., None]
        moves = 2 * np.stack(
            [normal, *(aside[k] * normal + depth * axes[:, k + 1] for k in (0, 1))], 2
        )
        for later in np.moveaxis(planes[:, mirror + 1 :, :3], 1, 0):
            moves = moves - 2 * later[:, :, None] * (later[:, None] @ moves)
        bounces.insert(0, Bounce(np.nan_to_num(eye), np.abs(cosine), axes, np.nan_to_num(moves)))
    return images[-1], bounces
