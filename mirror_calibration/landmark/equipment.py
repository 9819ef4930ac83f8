"""The lens, the target's shape and the motion during a readout, as unknowns under priors.

The block `shape` has the five of `PrintShape.basis` and the overall scale. Then come those of
`MarkerLayout`, or those of a few features that were measured one by one: a shift, and for a curve a
tilt and a change of size. `motion` has nine for each view: the change of its pose from the image's
first row to its last, and the print's bow at that moment.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.priors import Prior
from mirror_calibration.geometry.arrays import Floats, Ints, dot, norm, tangent_basis, times, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.options import LandmarkOptions
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import (
    FOCAL_SIGMA,
    diagonal_prior,
    lens_prior,
    print_prior,
)
from mirror_calibration.measurement.feature_residuals import Reprojection
from mirror_calibration.measurement.feature_rows import CIRCLE, LINE, POINT, FeatureRows, Model
from mirror_calibration.measurement.marker_layout import MarkerLayout
from mirror_calibration.measurement.print_shape import OF_A_PRINT, PrintShape
from mirror_calibration.model.target import Features, Target

SHAPE, MOTION = "shape", "motion"
SHUTTER, FLEX, FEATURE = "shutter", "flex", "feature"  # groups of the priors
VIEW_GROUPS = [SHUTTER] * 6 + [FLEX] * 3  # of a view's unknowns in `motion`
OF_A_VIEW = len(VIEW_GROUPS)
PRINT_AND_SCALE = OF_A_PRINT + 1  # unknowns, with which `shape` begins
# Radians, and shares of the distance: a robot that creeps. A hand moves a board ten times as much.
_MOTION_SIGMA = 1e-3
_FLEX_SIGMA = 3e-4  # of the size of a print on a firm backing
# In units of the print's sigma, times the target's size: a solid is measured with a ruler.
_SOLID_FEATURE, _FLAT_FEATURE = 0.5, 0.15
_SOLID_SCALE = 0.25  # in the same units: a tape measure is truer than a printer
# The errors of more average out, and show in the residuals.
_MAX_SOLID_FEATURES, _MAX_FLAT_FEATURES = 24, 12


@dataclass(frozen=True, eq=False)
class Equipment:
    """`layout` has all the target's loose markers, of which those at `fitted` have unknowns."""

    camera: Camera
    target: Target
    model: Model
    options: LandmarkOptions
    layout: MarkerLayout | None
    fitted: Ints

    @cached_property
    def markers(self) -> MarkerLayout | None:
        return self.layout.only(self.fitted) if self.layout else None

    @cached_property
    def print_shape(self) -> PrintShape:
        model = self.model
        ends = model.axis * np.where(model.kind == LINE, model.size, 0)[:, None]
        # A circle's rim, as far as it tells whether the target is flat and how large.
        rims = np.eye(3) - model.axis[:, :, None] * model.axis[:, None]
        rims = (rims * np.where(model.kind == CIRCLE, model.size, 0)[:, None, None]).swapaxes(0, 1)
        spokes = np.concatenate([ends[None], rims]) if model.size.any() else ends[None]
        shape = PrintShape.of((model.anchor + np.concatenate([spokes, -spokes])).reshape(-1, 3))
        return replace(shape, flat=False) if self.layout and not self.layout.on_a_sheet else shape

    @cached_property
    def priors(self) -> list[Prior]:
        """Of the lens and the shape. Intrinsics that are said to be exact are still tested."""
        options, sigma = self.options, self.options.print_sigma
        lens = lens_prior(self.camera, options.focal_sigma or FOCAL_SIGMA)
        if options.estimate_focal:
            root = lens.root.copy()
            root[:2, :2] = np.eye(2)
            lens = Prior(INTRINSICS, lens.mean, root, ["", "", *lens.groups[2:]])
        # A print's scale is the mean of two stretches, of which its shape has the difference.
        share = 0.5**0.5 if self.print_shape.flat else _SOLID_SCALE
        scale = diagonal_prior(SHAPE, [0], [share * sigma], [""])
        shape = print_prior(SHAPE, self.print_shape, sigma * self.print_shape.flat).followed_by(
            scale
        )
        if self.markers:
            shape = shape.followed_by(self.markers.prior(SHAPE, sigma))
        if len(columns := self._feature_columns):
            share = _FLAT_FEATURE if self.print_shape.flat else _SOLID_FEATURE
            each = share * sigma * 2 * float(norm(self.print_shape.half))
            groups = [f"{FEATURE}/{column // 6}" for column in columns.tolist()]
            shifts = diagonal_prior(SHAPE, [0] * len(groups), [each] * len(groups), groups)
            shape = shape.followed_by(shifts)
        return [lens, shape]

    @property
    def lens_unknowns(self) -> int:
        return len(self.priors[0].mean)

    def owners(self, places: Ints) -> Ints:
        """For corners by their places in the model: their markers among `markers`, or -1."""
        index = np.full(len(self.model.names) // 4, -1)
        index[self.fitted] = np.arange(len(self.fitted))
        return index[places // 4]

    def shape_basis(self, rows: FeatureRows, places: Ints, pose: Pose | None) -> Floats:
        """How each row's feature moves (M, 3, d) with `shape`, where its pixel lies on it.

        `pose` is `rig_T_target`. With none, a curve moves as its middle does.
        """
        points = _feet(rows, pose) if pose and (rows.kind != POINT).any() else rows.anchor
        shape = self.print_shape
        parts = [shape.basis(points), (points - shape.anchor)[..., None]]
        if self.markers:
            parts.append(self.markers.basis(points, self.owners(places)))
        if len(columns := self._feature_columns):
            own = np.zeros((len(rows), 3, len(self.model.names), 6))
            own[np.arange(len(rows)), :, places] = _feature_modes(rows, points)
            parts.append(own.reshape(len(rows), 3, -1)[..., columns])
        return np.concatenate(parts, axis=2)

    def motion_prior(self, views: int) -> Prior:
        sigmas = [*[_MOTION_SIGMA] * 6, *[_FLEX_SIGMA * self.print_shape.flat] * 3] * views
        groups = [f"{kind}/{k}" for k in range(views) for kind in VIEW_GROUPS]
        return diagonal_prior(MOTION, [0] * len(groups), sigmas, groups)

    def by_motion(self, rows: FeatureRows, found: Reprojection, pose: Pose) -> Floats:
        """The derivatives (M, 2, 9) of one view's errors. Its `pose` is that of their middle row."""
        height, shape = self.camera.size[1], self.print_shape
        moments = (rows.pixel[:, 1] + found.error[:, 1]).clip(0, height) / height
        distance = float(norm(pose.apply(rows.centre)))
        scale = (moments - moments.mean())[:, None, None] * np.repeat([distance, 1.0], 3)
        bows = 2 * norm(shape.half) * pose.rotation @ shape.basis(rows.anchor)[..., 2:]
        return np.dstack([found.jacobian[..., :6] * scale, found.jacobian[..., :3] @ bows])

    @cached_property
    def _feature_columns(self) -> Ints:
        """Of six for each feature, those that are unknowns."""
        kinds = self.model.kind
        most = _MAX_FLAT_FEATURES if self.print_shape.flat else _MAX_SOLID_FEATURES
        loose = isinstance(self.target.pattern, Features) and len(kinds) <= most
        return np.flatnonzero(((kinds[:, None] != POINT) | (np.arange(6) < 3)) & loose)


def by_lens(camera: Camera, rows: FeatureRows, found: Reprojection, count: int) -> Floats:
    """The derivatives (M, 2, count) of the errors by the corrections. `rows` are in the camera."""
    # The model's rays, since the measured ones would let the lens explain their own noise.
    rays = rows.ray + np.einsum("mi,mij->mj", found.error, rows.by_pixel)
    return found.by_model @ camera.intrinsics_jacobian(rays, count)


def _feature_modes(rows: FeatureRows, points: Floats) -> Floats:
    """How `points` on the features move (M, 3, 6): with a shift, then with a line's ends or a
    circle's rim."""
    spokes = (points - rows.anchor) / np.maximum(rows.size, 1e-12)[:, None]
    shifts = np.tile(np.eye(3), (len(rows), 1, 1))
    of_line = shifts * dot(spokes, rows.axis)[:, None, None]
    circle = rows.kind == CIRCLE
    if circle.any():
        across = times(tangent_basis(rows.axis[circle]), spokes[circle])
        tilts = rows.axis[circle][:, :, None] * across[:, None]
        of_line[circle] = np.dstack([tilts, spokes[circle]])
    return np.dstack([shifts, of_line])


def _feet(rows: FeatureRows, rig_T_target: Pose) -> Floats:
    """The point of each row's feature that its ray passes nearest to, in the target's frame."""
    back = rig_T_target.inverse()
    origin, ray = back.apply(rows.origin) - rows.anchor, times(back.rotation, rows.ray)
    cosine = dot(ray, rows.axis)
    along = (dot(origin, rows.axis) - cosine * dot(origin, ray)) / np.maximum(1 - cosine**2, 1e-9)
    on_line = np.clip(along, -rows.size, rows.size)[:, None] * rows.axis
    spoke = cosine[:, None] * origin - dot(origin, rows.axis)[:, None] * ray
    on_circle = (np.sign(cosine) * rows.size)[:, None] * unit(spoke + 1e-30)
    return rows.anchor + np.where((rows.kind == CIRCLE)[:, None], on_circle, on_line)
