"""The network method from end to end, after Ji, Yamashita and Asama (IEEE CASE, 2015)."""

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
from mirror_calibration.network.checks import (
    camera_finding,
    fit_findings,
    input_findings,
    lost_support,
    where_to_drive,
)
from mirror_calibration.network.details import details_of, notes_on, residuals_of
from mirror_calibration.network.initialize import InitialPose, initial_poses
from mirror_calibration.network.options import MAX_POSES, NetworkOptions
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.sightings import SightingTable, arrange_sightings, usable
from mirror_calibration.network.site import Survey, lens_T_frame
from mirror_calibration.network.walls import Walls

METHOD = "network"
# Past these sigmas, in metres and radians, a covariance no longer describes the error.
_MAX_SIGMA = np.repeat([1.0, 0.15], 3)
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
    if len(survey.poses) > MAX_POSES:
        raise InputError(f"more than the limit of {MAX_POSES:,} poses")
    everything = arrange_sightings(site, survey.observations)
    drive = Drive(survey.poses, survey.odometry)
    if finding := _nothing_to_solve(everything, drive):
        return NetworkCalibration(Result.failed(METHOD, finding))
    sightings = everything[usable(everything, drive)]
    walls = Walls(site.grid, options.wall_sigma) if site.grid and options.wall_sigma else None
    initials = initial_poses(site, sightings, drive.at(sightings.stamp).poses, walls, options.seed)
    unsolved = {
        name: _clock_finding(name, everything[everything.observer == number], drive)
        or camera_finding(initial.finding, name, initial.points, site.grid)
        for number, (name, initial) in enumerate(zip(site.cameras, initials, strict=True))
        if initial.finding and not initial.pose
    }
    sightings = sightings[np.array([bool(initial.pose) for initial in initials])[sightings.camera]]
    of_input = input_findings(survey)
    if not len(sightings):
        reasons = list(unsolved.values()) or [_NO_POSES]
        failed = Result.failed(METHOD, *of_input, *reasons, *counts_hint(site.robot.target))
        return NetworkCalibration(failed)

    refinement = Refinement(site, sightings, drive, initials, walls, options).run()
    transforms, reasons = _judged(refinement, initials, options, of_input)
    reasons = [*of_input, *unsolved.values(), *reasons]
    reasons += counts_hint(site.robot.target) if reasons else []
    residuals = residuals_of(refinement)
    notes = notes_on(survey, everything, drive, refinement) + target_notes(site.robot.target)
    details = details_of(refinement, transforms) | {"notes": notes}
    result = Result(METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms)
    corrected = shifted(survey.poses.poses, refinement.corrections[drive.spot_of_pose])
    trajectory = Trajectory(survey.poses.stamps, corrected) if transforms else None
    return NetworkCalibration(replace(result, details=details, residuals=residuals), trajectory)


def _nothing_to_solve(sightings: SightingTable, drive: Drive) -> Finding | None:
    if not len(sightings):
        return _NOT_SEEN
    if len(drive.spots) < 2:
        return _NO_MOTION
    return _clock_finding("The network", sightings, drive)


def _clock_finding(name: str, sightings: SightingTable, drive: Drive) -> Finding | None:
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
    refinement: Refinement,
    initials: list[InitialPose],
    options: NetworkOptions,
    of_input: list[Finding],
) -> tuple[list[Transform], list[Finding]]:
    site, seen = refinement.problem.site, refinement.problem.sightings
    joint = refinement.hat.block_covariance("cameras")
    covariances = np.einsum("ninj->nij", joint) + _mounting_covariance(refinement)
    findings = fit_findings(refinement, options)
    advice = "Check the localisation and the cameras' clocks."
    unconverged = convergence_findings(refinement.converged, advice)
    seen_by_robot = set(seen.camera[seen.by_robot & refinement.inliers].tolist())
    transforms, reasons = [], [*unconverged, *findings[-1]]
    for number, (name, camera) in enumerate(site.cameras.items()):
        initial = initials[number]
        if not initial.pose:
            continue
        covariance = camera.covariance if camera.pose else covariances[number]
        transform = Transform(
            options.map_frame, name, refinement.cameras[number], covariance + initial.covariance
        ).moved_to(lens_T_frame(camera))
        advice = where_to_drive(initial.points, site.grid)
        if not camera.pose and (lost := lost_support(refinement, number, initial)):
            reasons.append(camera_finding(lost, name, initial.points, site.grid))
            continue
        variances = np.diag(covariance)
        if not camera.pose and not ((variances > 0) & (variances < _MAX_SIGMA**2)).all():
            reasons.append(_UNFIXED.format(name, advice))
            continue
        own = findings[number] + ([] if camera.pose else list(camera.findings))
        if initial.finding:
            own.append(camera_finding(initial.finding, name, initial.points, site.grid))
        transform, own = judge(transform, options.tolerance, own, advice)
        weak = of_input or unconverged or (findings[-1] and number in seen_by_robot)
        transforms.append(replace(transform, verdict="weak") if weak else transform)
        reasons += own
    return transforms, reasons


def _principal_errors(covariance: Floats) -> Floats:
    """Independent one-sigma changes, as rows."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(variances.clip(0))).T[variances > 0]


def _mounting_covariance(refinement: Refinement) -> Floats:
    """What the stated covariances of the robot's target and camera add to each camera's (C, 6, 6)."""
    problem, hat = refinement.problem, refinement.hat
    site, seen, robot = problem.site, problem.sightings, problem.site.robot
    small, variants = 1e-3, []
    for change in _principal_errors(robot.target.pose_covariance):
        base_T_target = robot.target.parent_T_target
        move = base_T_target.perturbed(small * change) @ base_T_target.inverse()
        points = np.where(seen.by_robot[:, None], seen.point, move.apply(seen.point))
        variants.append((site, replace(seen, point=points)))
    for change in _principal_errors(robot.covariance):
        if robot.base_T_camera:
            moved = replace(robot, base_T_camera=robot.base_T_camera.perturbed(small * change))
            variants.append((replace(site, robot=moved), seen))
    if not variants:
        return np.zeros((6, 6))
    base, *others = (
        problem.pixel_term(*variant, refinement.noise).whitened(refinement.state)[0]
        for variant in [(site, seen), *variants]
    )
    changes = np.zeros((len(hat.used), len(others)))
    hat.by_term(changes)[0][:] = (np.stack(others, axis=2) - base[..., None]) / small
    shifts = hat.shift(changes, "cameras")
    return shifts @ shifts.swapaxes(1, 2)
