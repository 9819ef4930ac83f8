"""How far pixels are from the images of their points, lines and circles.

Distances are taken between rays, and brought to raw pixels by the lens's derivative at the
measured pixel. A curve's is Sampson's (CGIP 18, 1982), and lies along its normal in the image.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, cross, dot, norm, times
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp
from mirror_calibration.measurement.feature_rows import LINE, POINT, FeatureRows

FOCAL, RADIUS = slice(0, 2), slice(2, 3)  # in the block `scales`


@dataclass(frozen=True, eq=False)
class Pivoted:
    """A block of `rig_T_target` that turn about `pivots` (N, 3) of the target's frame.

    Turning about what is seen keeps the cost's valley straight, however far off the origins are.
    """

    value: Pose
    pivots: Floats

    @classmethod
    def about(cls, rows: FeatureRows, poses: Pose) -> "Pivoted":
        return cls(poses, np.tile(rows.centre, (len(poses), 1)))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.value), 6

    @property
    def rig_T_pivot(self) -> Pose:
        """Steps are the changes of these poses."""
        return Pose(self.value.rotation, self.value.apply(self.pivots))

    def plus(self, step: Floats) -> "Pivoted":
        rotation = exp(step[:, 3:]) @ self.value.rotation
        xyz = self.value.apply(self.pivots) + step[:, :3] - times(rotation, self.pivots)
        return Pivoted(Pose(rotation, xyz), self.pivots)


@dataclass(frozen=True, eq=False)
class Reprojection:
    """Model minus pixel (..., M, 2), and whether the feature is in front of the camera.

    `jacobian` (..., M, 2, 7) is by a shift, a turn about the anchor, and the logarithm of the radius.
    `by_model` (..., M, 2, 2) is by a move of the model in the image: a curve's does not feel a slide
    along itself. Both are empty unless derivatives were asked for.
    """

    error: Floats
    in_front: Mask
    jacobian: Floats
    by_model: Floats

    @property
    def distance(self) -> Floats:
        return np.where(self.in_front, norm(self.error), np.inf)


def reproject(rows: FeatureRows, rig_T_target: Pose, *, derivatives: bool = False) -> Reprojection:
    """The poses broadcast against the rows: one, (K, 1) or (M,).

    Here and below, `c` is the anchor and `n` the axis, from the origin of the ray `m`, in the rig.
    """
    anchors = rig_T_target.apply(rows.anchor) - rows.origin
    axes = times(rig_T_target.rotation, rows.axis)
    shape = anchors.shape[:-1]
    error, in_front = np.empty((*shape, 2)), np.empty(shape, bool)
    by_model = np.empty((*shape, 2, 2 if derivatives else 0))
    jacobian = np.zeros((*shape, 2, 7 if derivatives else 0))
    for kind, index, part in rows.by_kind:
        c, n, m = anchors[..., index, :], axes[..., index, :], part.ray
        depth = dot(c, m)
        in_front[..., index] = depth > (dot(c, n) * dot(m, n) if kind == LINE else 0)
        if kind == POINT:
            depth = np.maximum(depth, 1e-3 * norm(c) + 1e-12)[..., None]
            miss = error[..., index, :] = times(part.by_ray, c) / depth
            if derivatives:
                by_anchor = (part.by_ray - miss[..., None] * m[:, None]) / depth[..., None]
                jacobian[..., index, :, :3], by_model[..., index, :, :] = by_anchor, np.eye(2)
            continue
        # The curve's rays are the zeros of a function of the ray, of degree 1 or 2.
        degree, gradient = (1, cross(c, n)) if kind == LINE else (2, 2 * _cone(part, c, n, m))
        slope = times(part.by_pixel, gradient)
        steepness = norm(slope)[..., None] + 1e-100
        across = slope / steepness
        miss = error[..., index, :] = -dot(gradient, m)[..., None] / (degree * steepness) * across
        if derivatives:
            foot = m + np.einsum("...i,...ij->...j", miss, part.by_pixel)
            if kind == LINE:
                rates = _line_rates(c, n, foot)
            else:  # at the pixel, a circle's slope would follow the noise, and mimic a wrong lens
                rates = _circle_rates(part, c, n, 2 * foot - m)
                slope = times(part.by_pixel, 2 * _cone(part, c, n, foot))
            jacobian[..., index, :, :] = (-across / steepness)[..., None] * rates[..., None, :]
            by_model[..., index, :, :] = (across / steepness)[..., None] * slope[..., None, :]
    return Reprojection(error, in_front, jacobian, by_model)


def _line_rates(c: Floats, n: Floats, ray: Floats) -> Floats:
    by_turn = cross(n, cross(ray, c))
    return np.concatenate([cross(n, ray), by_turn, np.zeros_like(c[..., :1])], axis=-1)


def _spoke(c: Floats, n: Floats, ray: Floats) -> Floats:
    """From the circle's centre to where the ray meets its plane, times `n . ray`."""
    return dot(n, c)[..., None] * ray - dot(n, ray)[..., None] * c


def _cone(rows: FeatureRows, c: Floats, n: Floats, ray: Floats) -> Floats:
    """`Q ray`, where `x' Q y = spoke(x) . spoke(y) - r^2 (n . x) (n . y)`."""
    spoke = _spoke(c, n, ray)
    along = dot(c, spoke) + rows.size**2 * dot(n, ray)
    return dot(n, c)[..., None] * spoke - along[..., None] * n


def _circle_rates(rows: FeatureRows, c: Floats, n: Floats, y: Floats) -> Floats:
    x, radius2 = rows.ray, rows.size[:, None] ** 2
    wx, wy, nx, ny = _spoke(c, n, x), _spoke(c, n, y), dot(n, x)[..., None], dot(n, y)[..., None]
    both = (dot(x, wy) + dot(y, wx))[..., None]
    by_normal = (
        both * c
        - (dot(c, wy)[..., None] + radius2 * ny) * x
        - (dot(c, wx)[..., None] + radius2 * nx) * y
    )
    by_centre = both * n - nx * wy - ny * wx
    return np.concatenate([by_centre, cross(n, by_normal), -2 * radius2 * nx * ny], axis=-1)


def linearized(rows: FeatureRows, poses: Pivoted, index: Ints) -> Reprojection:
    """As `reproject` for `poses.value[index]`, with the turn taken about the pivot."""
    pose = poses.value[index]
    found = reproject(rows, pose, derivatives=True)
    lever = times(pose.rotation, rows.anchor - poses.pivots[index])
    found.jacobian[..., 3:6] += cross(lever[..., None, :], found.jacobian[..., :3])
    return found


def pose_term(rows: FeatureRows, count: int) -> Term:
    """All the rows against each of `count` members of the block `poses`."""

    def evaluate(state: State) -> Linearization:
        found = linearized(rows, state["poses"], np.arange(count)[:, None])
        return found.error.reshape(-1, 2), [found.jacobian[..., :6].reshape(-1, 2, 6)]

    return Term([("poses", np.repeat(np.arange(count), len(rows)))], evaluate)


def scaled_term(rows: FeatureRows, camera: Camera, view: Ints) -> Term:
    """Each row against the pose of its view, with the block `scales` (1, 3).

    Those are the logarithms of factors on fx, fy and the circles' radii.
    """

    def evaluate(state: State) -> Linearization:
        scales = state["scales"].value[0]
        seen = replace(rows, size=rows.size * np.exp(scales[RADIUS]))
        if scales[FOCAL].any():
            seen = seen.through(camera.corrected(scales[FOCAL]))
        found = linearized(seen, state["poses"], view)
        offsets = rows.pixel + found.error - [camera.cx, camera.cy]
        by_focal = found.by_model * offsets[:, None, :]
        by_scales = np.concatenate([by_focal, found.jacobian[..., 6:]], axis=2)
        return found.error, [found.jacobian[..., :6], by_scales]

    return Term([("poses", view), ("scales", np.zeros_like(view))], evaluate)
