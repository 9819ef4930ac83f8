"""From odometry, and views or a camera's trajectory, to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.duplicates import duplicate_rows, of_one_camera
from mirror_calibration.estimation.plausibility import (
    MAX_MOUNTING,
    USUAL_REACH,
    length_findings,
    round_figure_findings,
    target_findings,
    target_notes,
)
from mirror_calibration.estimation.upright import read_scalar_first
from mirror_calibration.estimation.verdict import judge
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.measurement.odometry_checks import (
    TAKEN_AS_IDEAL,
    base_frame_findings,
    covered_stamps,
    disagreement,
    odometry_details,
    odometry_findings,
)
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.bundle import bundle_adjust
from mirror_calibration.motion.checks import check_solution
from mirror_calibration.motion.hand_eye import solve_hand_eye
from mirror_calibration.motion.height import Height, floor_height, given_height, mounted
from mirror_calibration.motion.options import MAX_POSES, MAX_VIEWS, MotionOptions
from mirror_calibration.motion.recursive import RecursiveEstimate
from mirror_calibration.motion.solution import MotionSolution
from mirror_calibration.motion.views import check_target, scene_views, usable_rows

METHOD = "motion"
MIN_VIEWS = 4  # two steps determine the mounting, and a third checks it
_ADVICE = "Drive further, with larger turns both ways and straight pieces between them."
# Of a usual step. Wheels and SLAM seldom agree better, so no other reading could fit much better.
_CLOSE_FIT = 0.02
_SAMPLED_POSES = 300  # enough to tell a far better reading, without slowing a sound solve
_SCALAR_FIRST = Finding(
    "scalar_first_quaternion",
    "The camera's poses fit the odometry better if their quaternions are read as w, x, y, z. Put w "
    "last, or name the columns in a header: stamp x y z qw qx qy qz.",
)


@dataclass(frozen=True, eq=False)
class MotionCalibration:
    """The result, and what pictures of it need. `reported` is the corrected odometry's path.

    `base_T_scene` is from the last view. `running` is the recursive estimate after each view.
    """

    result: Result
    solution: MotionSolution | None = None
    reported: FloorPath | None = None
    base_T_scene: Pose | None = None
    running: Mapping[int, Pose] | None = None


def calibrate_from_views(
    camera: Camera,
    target: Target,
    observations: Observations,
    trajectory: Trajectory,
    options: MotionOptions | None = None,
) -> MotionCalibration:
    """The camera saw a corner or a target that stood still, while the base followed `trajectory`."""
    options, odometry = options or MotionOptions(), Odometry(trajectory)
    check_target(target)
    observations, findings = of_one_camera(observations)
    findings += odometry_findings(trajectory)
    # Where the target stands, and which way up, does not matter here.
    findings += target_findings(target, pose_matters=False)
    observations.check_inside(camera)
    if (unstamped := np.isnan(observations.stamp)).any():
        raise InputError(
            f"image {str(observations.image[unstamped][0])!r} has no stamp; the motion method needs "
            "a column 'stamp', or photos named by their stamps in seconds"
        )
    rows = observations[usable_rows(target, observations)]
    rows = rows[~duplicate_rows(factorize(rows.image)[1], factorize(rows.feature)[1], rows.pixel)]
    rejected = dict.fromkeys(
        np.setdiff1d(observations.image, rows.image).tolist(), "too little of the target is seen"
    )
    try:
        rows = rows[np.argsort(rows.stamp, kind="stable")]
        view = factorize(rows.image)[1]
        stamps = rows.stamp[np.unique(view, return_index=True)[1]]
        chosen = _choose(stamps, odometry, options, MAX_VIEWS)
        rows, stamps = rows[np.isin(view, chosen)], stamps[chosen]
        reported = odometry.path(stamps, corrections(offset=options.time_offset))
        views = scene_views(camera, target, rows, reported.heading)
        solution, scene = bundle_adjust(
            views, odometry, stamps, options.time_offset, options.tolerance, ideal=options.ideal
        )
        lens = Transform("", "", solution.mount, solution.covariance)
        framed = lens.moved_to(camera.lens_T_frame)
        solution = replace(solution, mount=framed.pose, covariance=framed.covariance)
        on_floor = None
        if options.target_on_floor:
            of_lens = floor_height(target, scene, options)
            on_floor = replace(of_lens, value=of_lens.value + float(framed.pose.xyz[2]))
        done = _conclude(solution, odometry, on_floor, options, findings, target_notes(target))
    except UndeterminedError as error:
        failed = Result.failed(METHOD, *findings, error.finding)
        return MotionCalibration(replace(failed, rejected=rejected))

    estimate, running = RecursiveEstimate(), {}
    for index in range(len(stamps)):
        hypotheses = [poses[index, 0] for poses in views.hypotheses]
        estimate.add(hypotheses, reported.position[index], reported.heading[index])
        if mount := estimate.mount:
            running[index] = mount
    names, view = factorize(rows.image)
    for index in np.flatnonzero(np.bincount(view, scene.inliers) < np.bincount(view) / 2).tolist():
        rejected[names[index]] = "it does not fit the other views"
    residuals = Residuals(rows.image, rows.pixel, scene.errors, scene.inliers)
    result = replace(done.result, rms_px=residuals.rms, residuals=residuals, rejected=rejected)
    last = result.transforms[0].pose @ solution.mount.inverse() @ scene.base_T_scene
    return replace(done, result=result, base_T_scene=last, running=running)


def calibrate_from_poses(
    camera: Trajectory,
    trajectory: Trajectory,
    options: MotionOptions | None = None,
    *,
    metric: bool = True,
) -> MotionCalibration:
    """`camera` is the sensor's own trajectory in any fixed frame, in metres if `metric`."""
    options, odometry = options or MotionOptions(), Odometry(trajectory)
    if np.array_equal(camera.poses.xyz, trajectory.poses.xyz) and np.array_equal(
        camera.poses.rotation, trajectory.poses.rotation
    ):
        raise InputError("the camera's poses are the odometry's own; give the camera's trajectory")
    findings = odometry_findings(trajectory)
    findings += [f.amended("In the camera's poses:") for f in camera.findings]

    def attempt(poses: Pose, limit: int = MAX_POSES) -> MotionCalibration:
        try:
            chosen = _choose(camera.stamps, odometry, options, limit)
            path = Trajectory(camera.stamps[chosen], poses[chosen])
            solution = solve_hand_eye(
                path, odometry, options.time_offset, metric=metric, ideal=options.ideal
            )
            return _conclude(solution, odometry, None, options, findings)
        except UndeterminedError as error:
            return MotionCalibration(Result.failed(METHOD, *findings, error.finding))

    done = attempt(camera.poses)
    # Quaternions in the wrong order can come near to fitting, with the camera turned another way.
    if findings or (apart := _disagreement(done)) < _CLOSE_FIT:
        return done
    limit = _SAMPLED_POSES if done.result.verdict == "good" else MAX_POSES
    if not _disagreement(attempt(read_scalar_first(camera.poses), limit)) < apart / 2:
        return done
    if done.result.transforms:
        return replace(done, result=done.result.doubted(_SCALAR_FIRST))
    return MotionCalibration(Result.failed(METHOD, _SCALAR_FIRST, *done.result.findings))


def _disagreement(done: MotionCalibration) -> float:
    if done.solution is None or done.reported is None:
        return np.inf
    return disagreement(done.solution.path, done.reported, done.solution.inliers)


def _choose(stamps: Floats, odometry: Odometry, options: MotionOptions, limit: int) -> Ints:
    """Of stamps in order, some that the odometry covers, spread over the drive."""
    covered = covered_stamps(odometry, stamps, options.time_offset)
    if len(covered) < MIN_VIEWS:
        sentence = (
            f"Too few views: {len(covered)} have odometry, and at least {MIN_VIEWS} are needed. "
            "Drive on with the target in sight."
        )
        raise UndeterminedError(Finding("too_few_views", sentence))
    path = odometry.path(stamps[covered], corrections(offset=options.time_offset))
    chosen = covered[path.spread(limit)]
    if len(chosen) < MIN_VIEWS:
        sentence = (
            f"By its odometry the robot stood in only {len(chosen)} place(s), and at least "
            f"{MIN_VIEWS} are needed. Drive straight, and turn both ways."
        )
        raise UndeterminedError(Finding("degenerate_motion", sentence))
    return chosen


def _input_findings(transform: Transform, odometry: Odometry) -> list[Finding]:
    """Mistakes that fit perfectly."""
    xyz, what = transform.pose.xyz, "the camera's height"
    findings = length_findings(xyz[2], what, MAX_MOUNTING[2])
    if not findings and abs(xyz[2]) > USUAL_REACH:
        findings = round_figure_findings(xyz[2:], what, xyz[2])
    findings += length_findings(float(np.hypot(*xyz[:2])), "the way from the base to the camera")
    return findings + base_frame_findings(odometry, transform.parent)


def _conclude(
    solution: MotionSolution,
    odometry: Odometry,
    height: Height | None,
    options: MotionOptions,
    of_input: Sequence[Finding],
    input_notes: Sequence[str] = (),
) -> MotionCalibration:
    reported = odometry.path(solution.stamps, solution.corrections)
    findings = check_solution(solution, reported)
    height = height or given_height(options)
    transform, note = mounted(solution, odometry.base_R_level, height, options)
    findings = [*of_input, *_input_findings(transform, odometry), *findings]
    transform, findings = judge(transform, options.tolerance, findings, _ADVICE)
    errors, notes = odometry_details(
        solution.corrections, solution.corrections_sigma, metric=solution.metric
    )
    notes = [TAKEN_AS_IDEAL] if options.ideal else notes
    details = {
        "views": len(solution.stamps),
        "steps_left_out": int((~solution.inliers).sum()),
        "odometry": errors,
        "notes": [note, *notes, *input_notes],
    }
    result = Result(METHOD, transform.verdict, findings, transforms=[transform], details=details)
    return MotionCalibration(result, solution, reported)
