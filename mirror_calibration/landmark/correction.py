"""What the joint fit does to the poses: the errors that are corrected, and those left in the sigma.

A camera's mounting was calibrated with its intrinsics as given, and exact equipment should cost no
accuracy. So a part is corrected only where it is surely off, and by enough to matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.causes import scales_of
from mirror_calibration.geometry.arrays import Floats, Ints, norm, transposed
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.landmark.equipment import PRINT_AND_SCALE, SHAPE
from mirror_calibration.landmark.joint import JointFit
from mirror_calibration.landmark.refine import PoseFit
from mirror_calibration.landmark.view_motion import ViewMotions
from mirror_calibration.measurement.equipment_priors import LENS_GROUPS, PRINT_GROUPS
from mirror_calibration.measurement.feature_rows import FeatureRows

SURE = 0.9  # the probability at which a cause is named
_MAX_FOCAL_ERROR = 0.03
_MAX_EXPLAINED_PX = 1.0
_MAX_EFFECT = 0.25  # of the tolerance
_MAX_DISTORTION_PX = 2.0


@dataclass(frozen=True, eq=False)
class Correction:
    """`effects` are how far each part moves the usual view's pose, in tolerances.

    `distortion` is the most that the change in that moves a pixel seen.
    """

    joint: JointFit
    effects: Mapping[str, float]
    distortion: float = 0.0

    @classmethod
    def of(cls, joint: JointFit, fits: list[PoseFit], places: Ints) -> "Correction":
        """`fits` are some with the equipment as given."""
        given = cls(joint, {})
        if joint.causes.probability([*LENS_GROUPS, *PRINT_GROUPS]) < 1 - SURE:
            return given
        tolerance, effects = joint.equipment.options.tolerance.per_axis, {}
        moves = [_followed(_influence(fit), given.by_equipment(fit, places)) for fit in fits]
        for name in ("lens", "print"):
            part, ratios = given.parts[name], []
            for fit, move in zip(fits, moves, strict=True):
                shift, pivot = move[:, part] @ joint.mean[part], fit.block.rig_T_pivot[0]
                spread = move[:, part] @ joint.covariance[part, part] @ move[:, part].T
                size, sigma = (
                    np.sqrt(np.diag(inverse_covariance(pivot, square)).clip(0))
                    for square in (np.outer(shift, shift), spread)
                )
                ratios.append(_sure(size, sigma) / tolerance)
            effects[name] = float(np.median(np.max(ratios, axis=1)))
        camera, count = joint.equipment.camera, joint.equipment.lens_unknowns
        rays = camera.rays(np.vstack([fit.rows.pixel[:: 1 + len(fit.rows) // 100] for fit in fits]))
        bends = camera.intrinsics_jacobian(rays, count)[..., 4:] @ joint.mean[4:count]
        return cls(joint, effects, float(norm(bends).max()))

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Of the joint fit's unknowns. `layout` is of markers or of single features."""
        lens, shape = (len(prior.mean) for prior in self.joint.equipment.priors)
        return {
            "lens": slice(0, lens),
            "print": slice(lens, lens + PRINT_AND_SCALE),
            "layout": slice(lens + PRINT_AND_SCALE, lens + shape),
        }

    @cached_property
    def corrects_lens(self) -> bool:
        joint = self.joint
        matters = self.effects.get("lens", 0) > 1 or joint.explained > _MAX_EXPLAINED_PX
        matters |= self.distortion > _MAX_DISTORTION_PX and self.effects["lens"] > _MAX_EFFECT
        focal = _sure(np.abs(joint.mean[:2]), np.sqrt(np.diag(joint.covariance)[:2]))
        matters |= focal.max() > _MAX_FOCAL_ERROR
        return bool(self.effects and matters and joint.causes.probability(LENS_GROUPS) > SURE)

    @cached_property
    def corrects_print(self) -> bool:
        joint = self.joint
        matters = self.effects.get("print", 0) > _MAX_EFFECT
        matters |= joint.explained > _MAX_EXPLAINED_PX
        return bool(self.effects and matters and joint.causes.probability(PRINT_GROUPS) > SURE)

    @cached_property
    def values(self) -> Floats:
        """Of the lens and the shape, as the poses are solved with."""
        values = np.zeros(self.parts["layout"].stop)
        used = self.corrects_lens, self.corrects_print, self.joint.layout_differs
        for part, corrected in zip(self.parts.values(), used, strict=True):
            values[part] = self.joint.mean[part] * corrected
        return values

    @cached_property
    def camera(self) -> Camera:
        given = self.joint.equipment.camera
        return given.corrected(self.values[self.parts["lens"]]) if self.corrects_lens else given

    def corrected(self, rows: FeatureRows, places: Ints, pose: Pose | None = None) -> FeatureRows:
        """Of one image. `places` are those of all observations, and `pose` is `camera_T_target`."""
        rows = rows.through(self.camera) if self.corrects_lens else rows
        if not (shape := self.values[self.parts["lens"].stop :]).any():
            return rows
        basis = self.joint.equipment.shape_basis(rows, places[rows.source], pose)
        return replace(rows, anchor=rows.anchor + basis @ shape)

    @cached_property
    def mean_square(self) -> Floats:
        """Of the errors that remain in the `values`."""
        joint, count = self.joint, len(self.values)
        left = joint.mean[:count] - self.values
        square = joint.covariance[:count, :count] + np.outer(left, left)
        # A fit may blame the wrong part, so the lens and the print as given stay within 3 sigma.
        for part in (self.parts["lens"], self.parts["print"]):
            square[part, part] += np.outer(self.values[part], self.values[part]) / 9
        # No image shows the scale. If one axis of a stretched print is right, it is off by half that.
        stretch, scale = self.parts["print"].start, self.parts["print"].stop - 1
        if joint.scales.get("stretch", 1.0) > 1:
            square[scale, scale] += joint.mean[stretch] ** 2 / 2
        options = joint.equipment.options
        if not options.focal_sigma and not self.corrects_lens:
            exact = slice(2 * options.estimate_focal, self.parts["lens"].stop)
            square[exact], square[:, exact] = 0, 0
        return square

    def by_equipment(self, fit: PoseFit, places: Ints) -> Floats:
        """The derivatives (M, 2, d) of a fit's errors by the lens and the shape."""
        equipment, rows, found = self.joint.equipment, fit.rows, fit.reprojection
        rays = self.camera.rays(rows.pixel + found.error)
        by_lens = found.by_model @ self.camera.intrinsics_jacobian(rays, equipment.lens_unknowns)
        by_shape = _by_anchor(fit) @ equipment.shape_basis(rows, places[rows.source], fit.pose)
        return np.concatenate([by_lens, by_shape], axis=2)

    def covariances(
        self, image: str | None, fit: PoseFit, places: Ints, gains: Floats | None = None
    ) -> dict[str, Floats]:
        """What the equipment adds to `target_T_rig`'s: the `total`, and each part as if alone.

        `image` is None for fused views, whose motions show in their scatter. They have `gains`
        (M, 6, 6), as in `Linkage`.
        """
        influence, jacobian = _influence(fit, gains), self.by_equipment(fit, places)
        moves, square = _followed(influence, jacobian), self.mean_square
        found = {
            name: moves[:, part] @ square[part, part] @ moves[:, part].T
            for name, part in self.parts.items()
        }
        others = self._of_other_markers(fit, places[fit.rows.source], influence)
        found["layout"] += others
        found["shutter"], equipment = np.zeros((6, 6)), self.joint.equipment
        exact = not (equipment.options.focal_sigma or equipment.options.print_sigma)
        if image and self.joint.images and not exact:
            by_motion = equipment.by_motion(fit.rows, fit.reprojection, fit.pose)
            shared = jacobian @ (self.joint.mean[: len(square)] - self.values)
            follows = _followed(influence, by_motion)
            of_motion = self.motions.mean_square(image, fit, by_motion, shared)
            found["shutter"] = follows @ of_motion @ follows.T
        found["total"] = moves @ square @ moves.T + others + found["shutter"]
        pivot = fit.block.rig_T_pivot[0]
        return {name: inverse_covariance(pivot, part) for name, part in found.items()}

    @cached_property
    def motions(self) -> ViewMotions:
        return ViewMotions(self.joint)

    def _of_other_markers(self, fit: PoseFit, places: Ints, influence: Floats) -> Floats:
        """Those that the joint fit had no room for are taken to be as rough as the rest."""
        equipment = self.joint.equipment
        if not equipment.layout or not (other := equipment.owners(places) < 0).any():
            return np.zeros((6, 6))
        chosen, index = np.unique(places[other] // 4, return_inverse=True)
        markers, owners = equipment.layout.only(chosen), np.full(len(places), -1)
        owners[other] = index
        prior = markers.prior(SHAPE, equipment.options.print_sigma)
        sigmas = np.diag(prior.root) * scales_of(prior.groups, self.joint.scales)
        moves = (
            _followed(influence, _by_anchor(fit) @ markers.basis(fit.rows.anchor, owners)) * sigmas
        )
        return moves @ moves.T


def _sure(size: Floats, sigma: Floats) -> Floats:
    """The size of an error, or twice the least that it may be, at 2 sigma, if that is less."""
    return np.minimum(size, 2 * (size - 2 * sigma))


def _by_anchor(fit: PoseFit) -> Floats:
    return fit.reprojection.jacobian[..., :3] @ fit.pose.rotation


def _influence(fit: PoseFit, gains: Floats | None = None) -> Floats:
    """How the step of the pose follows (M, 2, 6) each row's error."""
    jacobian = fit.jacobian * fit.inliers[:, None, None]
    return -(
        jacobian @ fit.inverse[:, :6] if gains is None else jacobian[..., :6] @ transposed(gains)
    )


def _followed(influence: Floats, jacobian: Floats) -> Floats:
    """The same (6, d) for unknowns by which the errors have that `jacobian` (M, 2, d)."""
    return np.tensordot(influence, jacobian, ([0, 1], [0, 1]))
