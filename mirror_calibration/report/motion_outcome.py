"""Everything that a motion calibration leaves in its folder."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from math import degrees
from typing import Any

from mirror_calibration.formats.trajectory import trajectory_text, tum_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import MotionCalibration, MotionOptions
from mirror_calibration.report.folder import Outcome, input_files
from mirror_calibration.report.motion_drawing import draw_motion

ODOMETRY_FILE, POSES_FILE = "odometry.txt", "camera_poses.txt"
_INPUT_FLAGS = {
    ODOMETRY_FILE: "--odometry",
    POSES_FILE: "--camera-poses",
    "camera.yaml": "--camera",
    "target.yaml": "--target",
    "observations.csv": "--observations",
}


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
    return replace(
        outcome, drawing=draw_motion(calibration, camera, target), image_size=camera.size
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
    words = [f"{_INPUT_FLAGS[name]}={name}" for name in files] + flags
    if options.target_on_floor:
        words.append("--target-on-floor")
    words += [f"{flag}={value}" for flag, value in settings.items() if value is not None]
    again = f"mirror-calibration motion {shlex.join(words)} --out again"

    def figures() -> Mapping[str, Any]:
        from mirror_calibration.report.motion_plots import motion_figures  # slow to import

        return motion_figures(calibration)

    return Outcome(calibration.result.with_details(solve_again=again), files, figures=figures)
