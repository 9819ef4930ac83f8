"""An object's pose from the poses of its images in several mirrors.

Every function takes `images`, a batch (..., V) of poses of the object as seen in V mirrors. The
object's origin should be at its middle, where a single view places it best.
"""

import numpy as np

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, cross, times, transposed, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import bisector, reflection

_TURNS = np.linspace(0, 2 * np.pi, 25)  # the last repeats the first


def mismatch(pose: Pose, images: Pose) -> Floats:
    """The angle by which an image is turned wrongly, given the mirror that puts it in place."""
    mirror = reflection(bisector(pose.xyz, images.xyz))
    return rotations.angle_between(mirror.rotation @ pose.rotation, images.rotation)


def from_all_views(images: Pose) -> Pose:
    """The images' rotations sum to `S R` with S symmetric, so an SVD gives R (Procrustes).

    Where all mirror normals lie in a plane, that leaves a turn about the plane's normal open.
    The images' positions settle it, so turns about the flattest direction are tried.
    """
    left, _, right = np.linalg.svd(images.rotation.sum(axis=-3))
    handedness = -np.linalg.det(images.rotation[..., 0, :, :])
    left[..., 2] *= np.sign(handedness * np.linalg.det(left @ right))[..., None]
    turns = rotations.exp(np.multiply.outer(_TURNS, left[..., 0]))
    rotation = turns @ (left @ right)
    normals = _householder_normals(images.rotation @ transposed(rotation)[..., None, :, :])
    # Parallel mirrors have no meeting point. The last option settles for one near the camera.
    pull = np.append(np.zeros(len(_TURNS) - 1), 1e-2).reshape(-1, *(1,) * left.ndim)
    options = Pose(rotation, _meeting_point(images.xyz, normals, pull))
    costs = np.square(mismatch(Pose(rotation[..., None, :, :], options.xyz[..., None, :]), images))
    best = costs.sum(axis=-1).argmin(axis=0)
    return options[(best, *np.indices(best.shape))]


def from_triplet(images: Pose) -> Pose:
    """The closed form of Hesch, Mourikis and Roumeliotis (IROS 2008), for V = 3.

    Two images differ by a turn about the line where their mirrors meet, and each mirror holds two
    such lines. It breaks down when the three normals lie in one plane.
    """
    following = np.roll(images.rotation, -1, axis=-3)
    hinges = unit(rotations.log(images.rotation @ transposed(following)))
    normals = unit(cross(hinges, np.roll(hinges, 1, axis=-2)))
    unreflected = images.rotation - 2 * normals[..., None] * (
        normals[..., None, :] @ images.rotation
    )
    sign = -np.sign(np.linalg.det(images.rotation[..., 0, :, :]))[..., None, None]
    rotation = sign * rotations.nearest_rotation(sign * unreflected.sum(axis=-3))
    return Pose(rotation, _meeting_point(images.xyz, normals))


def _householder_normals(matrices: Floats) -> Floats:
    """The n of matrices near `I - 2 n n'`."""
    outer = 2 * np.eye(3) - matrices - transposed(matrices)
    longest = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    return unit(times(outer, np.take_along_axis(outer, longest[..., None, None], -2)[..., 0, :]))


def _meeting_point(points: Floats, directions: Floats, pull: Floats | float = 0.0) -> Floats:
    """A point lies on its mirror's normal through each of its images."""
    count = points.shape[-2]
    normal = count * (1 + 1e-12 + pull) * np.eye(3) - transposed(directions) @ directions
    along = (points * directions).sum(axis=-1, keepdims=True)
    return np.linalg.solve(normal, (points - along * directions).sum(axis=-2)[..., None])[..., 0]
