"""Mirror planes. A plane is four numbers `(n, d)`: the points x with `n . x = d`, |n| = 1."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, dot, unit
from mirror_calibration.geometry.pose import Pose


def plane_through(normals: Floats, points: Floats) -> Floats:
    normals = unit(normals)
    return np.concatenate([normals, dot(normals, points)[..., None]], axis=-1)


def bisector(points: Floats, images: Floats) -> Floats:
    """The planes that reflect `points` onto `images`, their normals towards the images."""
    return plane_through(images - points, (points + images) / 2)


def height(planes: Floats, points: Floats) -> Floats:
    """Signed distances from the planes, positive on the side that the normal points to."""
    return dot(planes[..., :3], points) - planes[..., 3]


def reflect(planes: Floats, points: Floats) -> Floats:
    return points - 2 * height(planes, points)[..., None] * planes[..., :3]


def reflection(planes: Floats) -> Pose:
    """`reflect` as a transform of determinant -1."""
    normals = planes[..., :3]
    householder = np.eye(3) - 2 * normals[..., :, None] * normals[..., None, :]
    return Pose(householder, 2 * planes[..., 3:] * normals)


def flipped_planar_pose(
    camera_T_flat: Pose, centre: Floats, normal: Floats, eye: Floats | float = 0.0
) -> Pose:
    """A flat object's other pose: tilted by as much, the other way from the line of sight.

    This is the planar pose ambiguity (Schweighofer and Pinz, PAMI 28, 2006).
    `centre` and `normal` are in the object's frame, and `eye` in the camera's.
    """
    seen = camera_T_flat.apply(centre)
    along_sight = reflection(plane_through(seen - eye, seen))
    return along_sight @ camera_T_flat @ reflection(plane_through(normal, centre))
