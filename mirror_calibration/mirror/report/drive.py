"""What a drive before a fixed mirror leaves in its folder beyond any mirror solve's, and its picture."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.trajectory import trajectory_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.methods import FLOOR_TARGET_FILE, FOUND_TARGET_FILE, ODOMETRY_FILE
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive import DriveCalibration, DriveOptions
from mirror_calibration.mirror.drive.height import PRESENT_SIGMA
from mirror_calibration.mirror.report.outcome import mirror_outcome
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import UNIT_SQUARE, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.report.drawing import (
    GREEN,
    SKY,
    Drawing,
    Label,
    Lines,
    Points,
    Shape,
    frustum,
    path_segments,
    target_shapes,
    uncertainty,
)
from mirror_calibration.report.evidence import PosedTarget
from mirror_calibration.report.folder import Outcome, changed_flags

_MAX_SEGMENTS = 2000
_FOUND = (
    f"The target's pose is in {FOUND_TARGET_FILE}. While the target stays where it is, that file and "
    "a hand mirror are enough to check the camera again."
)


def drive_outcome(
    calibration: DriveCalibration,
    camera: Camera,
    target: Target,
    observations: Observations,
    odometry: Trajectory,
    options: MirrorOptions,
    drive: DriveOptions,
    floor_target: Target | None = None,
    **extras: Any,
) -> Outcome:
    """`extras` are `mirror_outcome`'s. The target is written with its pose only if that is good."""
    result = calibration.result
    found = calibration.target if result.verdict == "good" else None
    if found and result.transforms[0].unobserved:
        found = None
    # The body's outline needs the target's true pose, and the drawing is made here.
    bare = replace(calibration, solution=None)
    outcome = mirror_outcome(bare, camera, found or target, observations, None, options, **extras)
    result, products = outcome.result, dict(outcome.products)
    files = {**outcome.files, "target.yaml": target_text(target)}
    files[ODOMETRY_FILE] = trajectory_text(odometry)
    if calibration.height_from_tf:  # the folder has no tf
        drive = replace(drive, height=drive.present_height, height_sigma=PRESENT_SIGMA)
    words = [f"--odometry={ODOMETRY_FILE}", *changed_flags(drive)]
    if floor_target:
        files[FLOOR_TARGET_FILE] = target_text(floor_target)
        words += [] if calibration.height_from_tf else [f"--floor-target={FLOOR_TARGET_FILE}"]
    again = result.details["solve_again"].removesuffix("--out again")
    result = result.with_details(solve_again=f"{again}{shlex.join(words)} --out again")
    if found:
        products[FOUND_TARGET_FILE], result = target_text(found), result.with_notes(_FOUND)

    def figures() -> Mapping[str, Any]:
        from mirror_calibration.report.path_plots import path_figure  # Matplotlib is slow to import

        if not (done := calibration.drive):
            return {}
        times = done.stamps - done.stamps[0]
        return {"The drive": path_figure(times, done.seen, done.reported, done.inliers)}

    drawing = draw_drive(calibration, camera)
    posed = calibration.target or replace(target, pose=None)
    targets = (PosedTarget(posed, options.base_frame, found=True),)
    evidence = replace(outcome.evidence, targets=targets)
    return Outcome(result, files, drawing, camera.size, figures, products, evidence)


def draw_drive(calibration: DriveCalibration, camera: Camera) -> Drawing | None:
    """The camera, the target, the path and the mirror, in the base frame at the last view."""
    result, solution, target = calibration.result, calibration.drive, calibration.target
    if not solution or not target:
        return None
    transform, bases = result.transforms[0], solution.seen.poses
    base_T_lens = transform.pose @ camera.lens_T_frame.inverse()
    lens = bases.apply(solution.mount.xyz)
    size = 0.15 * float(np.median(np.abs(lens[:, 0])))
    # The path's frame has its origin at the mirror's foot, and its x into the glass.
    width, height = np.ptp(lens[:, 1]) + 6 * size, transform.pose.xyz[2]
    across, up = (UNIT_SQUARE[:, :2] * [width, 6 * size] + [np.median(lens[:, 1]), height]).T
    glass = np.column_stack([up * np.tan(solution.lean), across, up])
    to_base, places = bases[-1].inverse(), bases.xyz[:: 1 + len(bases) // _MAX_SEGMENTS]
    shapes: list[Shape] = [
        Lines("mirror", path_segments(to_base.apply(glass), closed=True), SKY),
        Lines("drive", path_segments(to_base.apply(places)), GREEN),
        *target_shapes(target, target.parent_T_target),
        frustum(calibration.camera or camera, base_T_lens, size),
        uncertainty(transform),
    ]
    if transform.unobserved:
        shapes.append(Label("height", transform.pose.xyz, "height unknown"))
    if result.points:
        shapes.append(Points("body", np.array(list(result.points.values())), GREEN))
    return Drawing(transform.parent, shapes)
