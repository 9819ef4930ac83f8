"""The network method from end to end."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.estimation.plausibility import target_notes
from mirror_calibration.estimation.upright import counts_hint
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.localization import Drive, shifted
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.account import details_of, notes_on, residuals_of
from mirror_calibration.network.findings import (
    camera_finding,
    fit_findings,
    input_findings,
    lost_support,
    where_to_drive,
)
from mirror_calibration.network.options import MOST_POSES, NetworkOptions
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.sightings import Sightings, arrange_sightings, usable
from mirror_calibration.network.site import Survey, lens_T_frame
from mirror_calibration.network.start import Start, start_cameras
from mirror_calibration.network.walls import Walls

METHOD = "network"
# Past these sigmas, in metres and radians, a covariance no longer describes the error.
_UNSOLVED = np.repeat([1.0, 0.15], 3)
_NOT_SEEN = Finding(
    "target_not_found",
    "No camera saw the robot. Check the target file, and drive through the cameras' views.",
)
_NO_MOTION = Finding(
    "degenerate_motion", "The robot did not move. Drive curves through every camera's view."
)
_NO_POSES = Finding("no_robot_pose", "No sighting falls where the robot's pose is known.")
_UNFIXED = Finding("unobservable", "{} is not solved: it was seen too little to fix its pose. {}")


@dataclass(frozen=True, eq=False)
class NetworkCalibration:
    """`trajectory` is the corrected one, at the stamps of the poses given."""

    result: Result
    trajectory: Trajectory | None = None


def calibrate_network(survey: Survey, options: NetworkOptions | None = None) -> NetworkCalibration:
    options, site = options or NetworkOptions(), survey.site.of_lenses()
    if len(survey.poses) > MOST_POSES:
        raise InputError(f"more than the limit of {MOST_POSES:,} poses")
    everything = arrange_sightings(site, survey.observations)
    drive = Drive(survey.poses, survey.odometry)
    if problem := _nothing_to_solve(everything, drive):
        return NetworkCalibration(Result.failed(METHOD, problem))
    sightings = everything[usable(everything, drive)]
    walls = Walls(site.grid, options.wall_sigma) if site.grid and options.wall_sigma else None
    starts = start_cameras(site, sightings, drive.at(sightings.stamp).poses, walls, options.seed)
    unsolved = {
        name: _clock_finding(name, everything[everything.observer == number], drive)
        or camera_finding(start.finding, name, start.points, site.grid)
        for number, (name, start) in enumerate(zip(site.cameras, starts, strict=True))
        if start.finding and not start.pose
    }
    sightings = sightings[np.array([bool(start.pose) for start in starts])[sightings.camera]]
    doubts = input_findings(survey)
    if not len(sightings):
        reasons = list(unsolved.values()) or [_NO_POSES]
        return NetworkCalibration(
            Result.failed(METHOD, *doubts, *reasons, *counts_hint(site.robot.target))
        )

    refinement = Refinement(site, sightings, drive, starts, walls, options).run()
    transforms, reasons = _judged(refinement, starts, options, doubts)
    reasons = [*doubts, *unsolved.values(), *reasons[len(doubts) :]]
    reasons += counts_hint(site.robot.target) if reasons else []
    residuals = residuals_of(refinement)
    details = details_of(refinement, transforms) | {
        "notes": notes_on(survey, everything, drive, refinement) + target_notes(site.robot.target)
    }
    result = Result(
        METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms,
        details=details, residuals=residuals,
    )  # fmt: skip
    corrected = shifted(survey.poses.poses, refinement.corrections[drive.spot_of_pose])
    return NetworkCalibration(
        result, Trajectory(survey.poses.stamps, corrected) if transforms else None
    )


def _nothing_to_solve(sightings: Sightings, drive: Drive) -> Finding | None:
    if not len(sightings):
        return _NOT_SEEN
    if len(drive.spots) < 2:
        return _NO_MOTION
    return _clock_finding("The network", sightings, drive)


def _clock_finding(name: str, sightings: Sightings, drive: Drive) -> Finding | None:
    if not len(sightings) or drive.poses.covers(sightings.stamp).any():
        return None
    first, last = drive.poses.stamps[[0, -1]]
    return Finding(
        "clock_mismatch",
        f"{name} is not solved: its sightings are stamped {sightings.stamp.min():.1f} to "
        f"{sightings.stamp.max():.1f} s, but the poses {first:.1f} to {last:.1f} s. Check that "
        "the clocks agree, and that every node has the same use_sim_time.",
    )


def _judged(
    refinement: Refinement, starts: list[Start], options: NetworkOptions, doubts: list[Finding]
) -> tuple[list[Transform], list[Finding]]:
    site, seen = refinement.problem.site, refinement.problem.sightings
    covariances = refinement.response.covariance("cameras") + _mounting_covariance(refinement)
    findings = fit_findings(refinement, options)
    advice = "Check the localisation and the cameras' clocks."
    shared = doubts + convergence_findings(refinement.converged, advice)
    seen_by_robot = set(seen.camera[seen.by_robot & refinement.kept].tolist())
    transforms, reasons = [], [*shared, *findings[-1]]
    for number, (name, camera) in enumerate(site.cameras.items()):
        start = starts[number]
        if not start.pose:
            continue
        covariance = camera.covariance if camera.pose else covariances[number]
        transform = Transform(
            options.map_frame, name, refinement.cameras[number], covariance + start.covariance
        ).moved_to(lens_T_frame(camera))
        advice = where_to_drive(start.points, site.grid)
        if not camera.pose and (doubt := lost_support(refinement, number, start)):
            reasons.append(camera_finding(doubt, name, start.points, site.grid))
            continue
        variances = np.diag(covariance)
        if not camera.pose and not ((variances > 0) & (variances < _UNSOLVED**2)).all():
            reasons.append(_UNFIXED.format(name, advice))
            continue
        own = findings[number] + ([] if camera.pose else list(camera.findings))
        if start.finding:
            own.append(camera_finding(start.finding, name, start.points, site.grid))
        transform, own = judge(transform, options.tolerance, own, advice)
        doubted = shared or (findings[-1] and number in seen_by_robot)
        transforms.append(replace(transform, verdict="weak") if doubted else transform)
        reasons += own
    return transforms, reasons


def _mounting_covariance(refinement: Refinement) -> Floats:
    """What the stated doubt in the poses of the robot's target and camera adds to each camera's."""
    problem, response = refinement.problem, refinement.response
    site, seen, robot = problem.site, problem.sightings, problem.site.robot
    small, variants = 1e-3, []
    for change in np.diag(robot.target.pose_sigma)[robot.target.pose_sigma > 0]:
        base_T_target = robot.target.parent_T_target
        move = base_T_target.perturbed(small * change) @ base_T_target.inverse()
        points = np.where(seen.by_robot[:, None], seen.point, move.apply(seen.point))
        variants.append((site, replace(seen, point=points)))
    variances, axes = np.linalg.eigh(robot.covariance)
    for change in (axes * np.sqrt(variances.clip(0))).T[variances > 0]:
        if robot.base_T_camera:
            moved = replace(robot, base_T_camera=robot.base_T_camera.perturbed(small * change))
            variants.append((replace(site, robot=moved), seen))
    if not variants:
        return np.zeros((6, 6))
    base, *others = (
        problem.pixel_term(*variant, refinement.noise).whitened(refinement.state)[0]
        for variant in [(site, seen), *variants]
    )
    changes = np.zeros((len(response.used), len(others)))
    response.by_term(changes)[0][:] = (np.stack(others, axis=2) - base[..., None]) / small
    shifts = response.shift(changes, "cameras")
    return shifts @ shifts.swapaxes(1, 2)
