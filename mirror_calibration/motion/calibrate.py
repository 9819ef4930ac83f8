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
    mismatch,
    odometry_details,
    odometry_findings,
)
from mirror_calibration.measurement.odometry_slips import fits_poorly, with_slip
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
from mirror_calibration.motion.slips import slip_with_poses, slip_with_views
from mirror_calibration.motion.solution import MotionSolution
from mirror_calibration.motion.views import check_target, scene_views, usable_rows

METHOD = "motion"
MIN_VIEWS = 4  # two steps determine the mounting, and a third checks it
_ADVICE = "Drive further, with larger turns both ways and straight pieces between them."
# Of a usual step. Wheels and SLAM seldom agree better, so no other reading could fit much better.
_CLOSE_FIT = 0.02
_LOOSE_FIT = 0.1  # with views, no slip comes nearer
# Enough to tell a far better reading: without slowing a sound solve, and after a poor one.
_SAMPLED_POSES = 300, 2000


@dataclass(frozen=True, eq=False)
class MotionCalibration:
    """The result, and what pictures of it need. `reported` is the corrected odometry's path.

    `base_T_scene` is from the last view. `running` is the recursive estimate after each view.
    `layout` is the target with its markers where they were found, if their places were fitted.
    """

    result: Result
    solution: MotionSolution | None = None
    reported: FloorPath | None = None
    base_T_scene: Pose | None = None
    running: Mapping[int, Pose] | None = None
    layout: Target | None = None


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
    views = None
    try:
        rows = rows[np.argsort(rows.stamp, kind="stable")]
        view = factorize(rows.image)[1]
        stamps = rows.stamp[np.unique(view, return_index=True)[1]]
        chosen = _choose(stamps, odometry, options, MAX_VIEWS)
        rows, stamps = rows[np.isin(view, chosen)], stamps[chosen]
        reported = odometry.path(stamps, corrections(offset=options.time_offset))
        views = scene_views(camera, target, rows, reported.heading)
        solution, scene = bundle_adjust(views, target, odometry, stamps, options)
        lens = Transform("", "", solution.mount, solution.covariance)
        framed = lens.moved_to(camera.lens_T_frame)
        solution = replace(solution, mount=framed.pose, covariance=framed.covariance)
        on_floor = None
        if options.target_on_floor:
            of_lens = floor_height(scene.layout or target, scene, solution.scale_sigma, options)
            on_floor = replace(of_lens, value=of_lens.value + float(framed.pose.xyz[2]))
        done = _conclude(solution, odometry, on_floor, options, findings, target_notes(target))
    except UndeterminedError as error:
        done = MotionCalibration(Result.failed(METHOD, *findings, error.finding))
    if views and not findings and (fits_poorly(done.result) or _mismatch(done) > _LOOSE_FIT):
        slip = slip_with_views(views, trajectory, stamps, options.time_offset)
        done = replace(done, result=with_slip(done.result, slip))
    if not views or not done.solution:
        return replace(done, result=replace(done.result, rejected=rejected))

    estimate, running = RecursiveEstimate(), {}
    for index in range(len(stamps)):
        estimate.add_view(views, index, reported)
        if mount := estimate.mount:
            running[index] = mount
    names, view = factorize(rows.image)
    for index in np.flatnonzero(np.bincount(view, scene.inliers) < np.bincount(view) / 2).tolist():
        rejected[names[index]] = "it does not fit the other views"
    residuals = Residuals(rows.image, rows.pixel, scene.errors, scene.inliers)
    result = replace(done.result, rms_px=residuals.rms, residuals=residuals, rejected=rejected)
    last = result.transforms[0].pose @ solution.mount.inverse() @ scene.base_T_scene
    return replace(done, result=result, base_T_scene=last, running=running, layout=scene.layout)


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

    def attempt(poses: Trajectory, by: Odometry, limit: int) -> MotionCalibration:
        chosen = _choose(poses.stamps, by, options, limit)
        path = Trajectory(poses.stamps[chosen], poses.poses[chosen])
        solution = solve_hand_eye(path, by, options, metric=metric)
        return _conclude(solution, by, None, options, findings)

    try:
        done = attempt(camera, odometry, MAX_POSES)
    except UndeterminedError as error:
        done = MotionCalibration(Result.failed(METHOD, *findings, error.finding))
    poor, apart = fits_poorly(done.result), _mismatch(done)
    if findings or (apart < _CLOSE_FIT and not poor):
        return done

    def misfit(poses: Trajectory, by: Trajectory) -> float:
        return _mismatch(
            attempt(poses, odometry if by is trajectory else Odometry(by), _SAMPLED_POSES[poor])
        )

    slip = slip_with_poses(camera, trajectory, misfit, apart, poor=poor, metric=metric)
    return replace(done, result=with_slip(done.result, slip))


def _mismatch(done: MotionCalibration) -> float:
    if (solution := done.solution) is None or done.reported is None:
        return np.inf
    return mismatch(solution.path, done.reported, solution.inliers, solution.corrections)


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
        "notes": [note, *notes, *solution.notes, *input_notes],
    }
    result = Result(METHOD, transform.verdict, findings, transforms=[transform], details=details)
    return MotionCalibration(result, solution, reported)
