"""The network method from end to end, after Ji, Yamashita and Asama (IEEE CASE, 2015)."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.estimation.plausibility import target_notes
from mirror_calibration.estimation.upright import counts_hint
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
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
from mirror_calibration.network.defects import EVERYONE, defect_findings
from mirror_calibration.network.details import details_of, notes_on, residuals_of
from mirror_calibration.network.initialize import InitialPose, initial_poses
from mirror_calibration.network.options import MAX_POSES, NetworkOptions
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.sightings import SightingTable, arrange_sightings, usable
from mirror_calibration.network.site import Survey, lens_T_frame
from mirror_calibration.network.slips import slip_findings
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
    chosen = options or NetworkOptions()
    calibration = _calibrated(survey, chosen)
    result = calibration.result
    if slips := slip_findings(survey, result, lambda trial: _calibrated(trial, chosen).result):
        transforms = [replace(transform, verdict="weak") for transform in result.transforms]
        result = replace(result, reasons=[*slips, *result.reasons], transforms=transforms)
    return replace(calibration, result=result)


def _calibrated(survey: Survey, options: NetworkOptions) -> NetworkCalibration:
    site = survey.site.of_lenses()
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
    problem = refinement.problem
    site, seen, covariances = problem.site, problem.sightings, refinement.covariances
    defects = defect_findings(refinement)
    findings = [defects.get(n, []) + own for n, own in enumerate(fit_findings(refinement))]
    advice = "Check the localisation and the cameras' clocks."
    common = defects.get(EVERYONE, []) + convergence_findings(refinement.converged, advice)
    seen_by_robot = set(seen.camera[seen.by_robot & refinement.inliers].tolist())
    transforms, reasons = [], [*common, *findings[-1]]
    for number, (name, camera) in enumerate(site.cameras.items()):
        initial = initials[number]
        if not initial.pose:
            continue
        covariance = camera.covariance if camera.pose else covariances[number]
        if problem.equipment and not camera.pose:
            eye = refinement.cameras.xyz[number]
            covariance = covariance + problem.equipment.unseen_covariance(eye, initial.points)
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
        weak = of_input or common or (findings[-1] and number in seen_by_robot)
        transforms.append(replace(transform, verdict="weak") if weak else transform)
        reasons += own
    return transforms, reasons
