"""When the fit is poor: whether it is sound with one of the usual slips undone."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mirror_calibration.estimation.problem import Poses, Vectors
from mirror_calibration.estimation.slips import slip_that_fits, usual_slips
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import group_medians, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.model.result import Result
from mirror_calibration.network.initialize import MIN_ROWS, initial_poses
from mirror_calibration.network.problem import Problem
from mirror_calibration.network.sightings import arrange_sightings, usable
from mirror_calibration.network.site import ROBOT, Survey

_MISFITS = {
    "poor_fit", "many_outliers", "below_floor", "not_converged", "wrong_mounting",
    "wrong_target_size", "wrong_target_shape", "implausible_scale", "scalar_first_quaternion",
}  # fmt: skip
_SAMPLED_CAMERAS = 5
_NO_POSE_PX = 1e3
_WORTH_A_FIT = 0.8  # of the rough misfit as given


def slip_findings(
    survey: Survey, result: Result, solve: Callable[[Survey], Result]
) -> list[Finding]:
    """Each slip is screened by PnP, and named only if `solve` then finds nothing amiss."""
    if not _MISFITS & set(result.codes):
        return []
    sample = _sample(survey)
    limit = _WORTH_A_FIT * _rough_misfit(sample)
    # The cameras at fault may have been left out.
    at_fault = cache(lambda: sample is survey or not _is_sound(solve(sample)))

    def misfit(with_poses: Callable[[Pose], Survey], poses: Pose) -> float:
        rough = _rough_misfit(trial := with_poses(poses))
        return rough if rough < limit and at_fault() and _is_sound(solve(trial)) else np.inf

    for given, what, with_poses in _typed_poses(sample):
        if slip := slip_that_fits(usual_slips(given, what), partial(misfit, with_poses)):
            return [slip.finding]
    return []


def _is_sound(result: Result) -> bool:
    return bool(result.transforms) and not _MISFITS & set(result.codes)


def _typed_poses(survey: Survey) -> Iterator[tuple[Pose, str, Callable[[Pose], Survey]]]:
    """Each with its name, and the survey with another in its place."""
    robot = survey.site.robot

    def with_path(poses: Pose) -> Survey:
        return replace(survey, poses=replace(survey.poses, poses=poses))

    def with_target(pose: Pose) -> Survey:
        changed = replace(robot, target=replace(robot.target, pose=pose))
        return replace(survey, site=replace(survey.site, robot=changed))

    def with_camera(pose: Pose) -> Survey:
        return replace(survey, site=replace(survey.site, robot=replace(robot, base_T_camera=pose)))

    yield survey.poses.poses, "the robot's poses", with_path
    if robot.target.pose:
        yield robot.target.pose, "the target's pose", with_target
    if robot.base_T_camera:
        yield robot.base_T_camera, "the robot's camera_pose", with_camera


def _sample(survey: Survey) -> Survey:
    """With the cameras that saw the robot most, and the robot's sightings of those."""
    site, rows = survey.site, survey.observations
    if len(site.cameras) <= _SAMPLED_CAMERAS:
        return survey
    counts = dict(zip(*np.unique(rows.camera, return_counts=True), strict=True))
    names = sorted(site.cameras, key=lambda name: -counts.get(name, 0))[:_SAMPLED_CAMERAS]
    others = [name for name in site.cameras if name not in names]
    kept = np.isin(rows.camera, [*names, ROBOT]) & ~(
        (rows.camera == ROBOT) & np.isin(rows.feature, others)
    )
    site = replace(site, cameras={name: site.cameras[name] for name in names})
    return replace(survey, site=site, observations=rows[kept])


def _rough_misfit(survey: Survey) -> float:
    """The fixed cameras' usual error in pixels at their initial poses, times the robot's."""
    site, drive = survey.site.of_lenses(), Drive(survey.poses, survey.odometry)
    seen = arrange_sightings(site, survey.observations)
    if len(drive.spots) < 2 or len(seen := seen[usable(seen, drive)]) < MIN_ROWS:
        return np.inf
    problem = Problem(site, seen, drive, np.zeros(len(site.names)))
    poses = [initial.pose for initial in initial_poses(site, seen, problem.map_T_base, None, 0)]
    state = {
        "cameras": Poses(Pose.stack([pose or Pose.identity() for pose in poses])),
        "path": Vectors(np.zeros((problem.knots.count, 3))),
    }
    lengths = norm(problem.pixel_term().evaluate(state)[0])
    lengths[np.array([not pose for pose in poses])[seen.camera]] = _NO_POSE_PX
    usual = group_medians(lengths, seen.observer, len(site.names))
    logs = np.log(np.fmin(usual, _NO_POSE_PX) + 1e-3)
    return float(np.exp(logs[:-1].mean() + logs[-1]))
