"""Everything that a motion calibration leaves in its folder, and its picture."""

from collections.abc import Mapping
from dataclasses import replace
from math import degrees
from typing import Any

import numpy as np

from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.trajectory import trajectory_text, tum_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.methods import ODOMETRY_FILE, REFINED_TARGET_FILE
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import MotionCalibration, MotionOptions
from mirror_calibration.report.drawing import (
    GREEN,
    GREY,
    ORANGE,
    Drawing,
    Label,
    Lines,
    Shape,
    frustum,
    heading_arrow,
    path_segments,
    target_shapes,
    uncertainty,
)
from mirror_calibration.report.evidence import PosedTarget, ViewSet
from mirror_calibration.report.folder import Outcome, input_files, solve_again

POSES_FILE = "camera_poses.txt"
_INPUT_FLAGS = {
    ODOMETRY_FILE: "--odometry",
    POSES_FILE: "--camera-poses",
    "camera.yaml": "--camera",
    "target.yaml": "--target",
    "observations.csv": "--observations",
}
_MAX_SEGMENTS = 2000


def views_outcome(
    calibration: MotionCalibration,
    camera: Camera,
    target: Target,
    observations: Observations,
    odometry: Trajectory,
    options: MotionOptions,
) -> Outcome:
    outcome = _outcome(
        calibration, input_files(camera, target, observations), odometry, options, []
    )
    if layout := calibration.layout:
        result = outcome.result.with_notes(
            f"The markers' places, as found, are in {REFINED_TARGET_FILE}."
        )
        outcome = replace(
            outcome, result=result, products={REFINED_TARGET_FILE: target_text(layout)}
        )
    drawing = draw_motion(calibration, camera, layout or target)
    return replace(outcome, drawing=drawing, image_size=camera.size).with_evidence(
        views={"": ViewSet(observations, camera)},
        targets=(PosedTarget(replace(target, pose=None), options.base_frame, found=True),),
    )


def poses_outcome(
    calibration: MotionCalibration,
    camera: Trajectory,
    odometry: Trajectory,
    options: MotionOptions,
    *,
    metric: bool,
) -> Outcome:
    flags = [] if metric else ["--unknown-scale"]
    outcome = _outcome(calibration, {POSES_FILE: tum_text(camera)}, odometry, options, flags)
    return replace(outcome, drawing=draw_motion(calibration, None, None))


def _outcome(
    calibration: MotionCalibration,
    inputs: Mapping[str, str | bytes],
    odometry: Trajectory,
    options: MotionOptions,
    flags: list[str],
) -> Outcome:
    files = {ODOMETRY_FILE: trajectory_text(odometry), **inputs}
    settings = {
        "--base-frame": options.base_frame,
        "--camera-frame": options.camera_frame,
        "--height": options.height,
        "--height-sigma": None if options.height is None else options.height_sigma,
        "--base-height": options.base_height,
        "--time-offset": options.time_offset or None,
        "--position-tolerance": options.tolerance.position,
        "--rotation-tolerance-deg": degrees(options.tolerance.rotation),
    }
    for name in ("focal_sigma", "print_sigma", "floor_sigma", "corner_sigma_deg"):
        if (value := getattr(options, name)) != getattr(MotionOptions, name):
            settings[f"--{name.replace('_', '-')}"] = value
    words = [f"{_INPUT_FLAGS[name]}={name}" for name in files] + flags
    if options.target_on_floor:
        words.append("--target-on-floor")
    if options.ideal:
        words.append("--ideal")
    words += [f"{flag}={value}" for flag, value in settings.items() if value is not None]
    again = solve_again("motion", words)

    def figures() -> Mapping[str, Any]:
        from mirror_calibration.motion.report.plots import motion_figures  # slow to import

        return motion_figures(calibration)

    return Outcome(calibration.result.with_details(solve_again=again), files, figures=figures)


def mount_shapes(mount: Pose, camera: Camera | None) -> list[Shape]:
    """The base as an arrow along its x, and the camera on a post."""
    size = max(float(np.linalg.norm(mount.xyz)), 0.02) / 3
    post = path_segments(mount.xyz * np.array([[0, 0, 0], [1, 1, 0], [1, 1, 1]]))
    body = Lines("base", np.concatenate([heading_arrow(Pose.identity(), size / 2), post]), GREY)
    return [body, frustum(camera, mount, size)]


def draw_running(frame: str, mount: Pose, height: float | None, camera: Camera) -> Drawing:
    """The running estimate, which has no height of its own."""
    mount = Pose(mount.rotation, np.append(mount.xyz[:2], height or 0.0))
    unknown = [Label("height", mount.xyz, "height unknown")] if height is None else []
    return Drawing(frame, [*mount_shapes(mount, camera), *unknown])


def draw_motion(
    calibration: MotionCalibration, camera: Camera | None, target: Target | None
) -> Drawing | None:
    """The drive and the camera, in the base frame at the last view."""
    if not calibration.solution:
        return None
    transform, bases = calibration.result.transforms[0], calibration.solution.path.poses
    shapes = [*mount_shapes(transform.pose, camera), uncertainty(transform)]
    if transform.unobserved:
        shapes.append(Label("height", transform.pose.xyz, "height unknown"))
    if target and (scene := calibration.base_T_scene):
        places = bases[-1].inverse().apply(bases.xyz[:: 1 + len(bases) // _MAX_SEGMENTS])
        shapes.append(Lines("drive", path_segments(places), GREEN))
        if target.points:
            centre = np.mean(list(target.points.values()), axis=0)
            shapes += target_shapes(target, scene @ Pose(np.eye(3), -centre))
        else:
            edges = np.stack([np.zeros((3, 3)), np.eye(3)], axis=1) * np.linalg.norm(scene.xyz) / 5
            shapes.append(Lines("corner", scene.apply(edges), ORANGE))
    return Drawing(transform.parent, shapes)
