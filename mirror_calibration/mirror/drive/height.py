"""The one number that a drive cannot show, and the poses in the base frame once it is known."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mirror_calibration.estimation.plausibility import MAX_MOUNTING, length_findings
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.mirror.drive.fit import DriveSolution
from mirror_calibration.mirror.drive.options import DriveOptions
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.model.odometry_frames import FROM_TF
from mirror_calibration.model.target import Chessboard, Target

_UNKNOWN_SIGMA, PRESENT_SIGMA = 1.0, 0.004  # metres; the second is of a robot's drawing
_FLOOR_SIGMA = 0.001  # metres between the floor under the sheet and under the wheels
_NUDGE = 1e-6
_UNKNOWN = (
    "Driving cannot show the height, so it is written as 0 and the transform is not broadcast. Give "
    "that of the target's origin (--target-height, or the parameter target_height) or of the camera "
    "(--height, height), or lay a printed sheet on the floor (--floor-target, floor_target)."
)
_WRONG_CORNER = Finding(
    "swapped_counts",
    "The chessboard does not come out upright, so its height may be that of another corner than you "
    "measured. Check that inner_corners is [across, down], or use a ChArUco board.",
)


@dataclass(frozen=True)
class Height:
    """The z in the base frame `of` the camera, of the target's origin, or of the floor."""

    of: Literal["camera", "target", "floor"]
    value: float
    sigma: float
    note: str
    known: bool = True
    from_tf: bool = False

    def findings(self, target: Target, base_T_target: Pose) -> list[Finding]:
        found = length_findings(self.value, f"the {self.of}'s height", MAX_MOUNTING[2])
        plain = isinstance(target.pattern, Chessboard) and target.pattern.is_plain
        unsure = plain and (target.symmetries() or not target.counts_checked)
        upright = base_T_target.rotation[2, 1] < -np.cos(np.pi / 4)
        return [*found, _WRONG_CORNER] if self.of == "target" and unsure and not upright else found


def choose_height(
    drive: DriveOptions, target: Target, above_floor: float | None, options: MirrorOptions
) -> Height:
    """`above_floor` is the camera's height by the sheet, if one was seen."""

    def stated(of: Literal["camera", "target"], value: float, sigma: float, source: str) -> Height:
        note = f"The {of}'s height of {value:.4f} m is not measured: it is from {source}."
        return Height(of, value, sigma, note, from_tf=source == FROM_TF)

    if drive.target_height is not None:
        return stated("target", drive.target_height, drive.height_sigma, "the user")
    if drive.height is not None:
        return stated("camera", drive.height, drive.height_sigma, "the user")
    if above_floor is not None:
        base = drive.base_height or 0.0
        of_scale = 0.0 if options.ideal else options.print_sigma * above_floor
        note = (
            f"The height is from the sheet on the floor, {above_floor:.4f} m below the camera, with "
            f"{options.base_frame} taken to be {base:g} m above the floor."
        )
        return Height("floor", -base, float(np.hypot(_FLOOR_SIGMA, of_scale)), note)
    if target.pose and "pose.xyz" not in target.missing:
        sigma = float(with_ruler(target).pose_sigma[2])
        return stated("target", float(target.pose.xyz[2]), sigma, "the target's file")
    if drive.present_height is not None:
        return stated("camera", drive.present_height, PRESENT_SIGMA, FROM_TF)
    return Height("camera", 0.0, _UNKNOWN_SIGMA, _UNKNOWN, known=False)


@dataclass(frozen=True, eq=False)
class Placed:
    """The camera's lens and the target in the base frame, and their covariances (2, 6, 6) by source."""

    camera: Pose
    target: Pose
    parts: dict[str, Floats]


def place(
    solution: DriveSolution, height: Height, base_R_level: Floats, lens_T_frame: Pose
) -> Placed:
    """A camera's height is that of its frame, which a rectified camera has apart from its lens."""
    equipment, vertical = solution.views.equipment, np.abs(base_R_level[:, 2]).argmax()
    up = base_R_level[:, 2] / base_R_level[vertical, 2]
    anchor = equipment.shape.anchor if equipment else np.zeros(3)

    def poses(change: Floats) -> Pose:
        """After a change of the fit's 13 numbers, of the print's scale, and of the height."""
        above, scale, value = change[12:] + np.array([solution.above_floor or 0, 1, height.value])
        mount = solution.mount.perturbed(change[:6])
        seen = solution.views.target_T_camera.perturbed(change[6:12])
        camera = Pose(base_R_level @ mount.rotation, base_R_level @ mount.xyz * scale)
        target = camera @ replace(seen, xyz=anchor + (seen.xyz - anchor) * scale).inverse()
        known = {
            "camera": (camera @ lens_T_frame).xyz,
            "target": target.xyz,
            "floor": camera.xyz - above * base_R_level[:, 2],
        }[height.of]
        return Pose(np.eye(3), up * (value - known[vertical])) @ Pose.stack([camera, target])

    both = poses(np.zeros(15))
    jacobian = np.dstack([poses(_NUDGE * axis).minus(both) for axis in np.eye(15)]) / _NUDGE
    parts = {name: np.pad(part, (0, 15 - len(part))) for name, part in solution.parts.items()}
    parts["print"][13, 13] = equipment.scale_sigma**2 if equipment else 0
    parts["height"][14, 14] = height.sigma**2
    moved = {name: jacobian @ part @ jacobian.swapaxes(1, 2) for name, part in parts.items()}
    return Placed(both[0], both[1], moved)
