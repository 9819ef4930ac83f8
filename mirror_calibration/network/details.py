"""A result's details and notes: what it tells of the fit, beside the cameras."""

from typing import Any

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.model.result import Residuals, Transform
from mirror_calibration.network.refine import DELAY_SIGMA, UNSEEN_DELAY, Refinement
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import ROBOT, Survey

_RULER_CAMERAS = 3
_DELAY_SHOWN = 0.05  # seconds: a delay with a larger sigma counts as not determined


def residuals_of(refinement: Refinement) -> Residuals:
    """Named by observer, so that the report shows a bar for each."""
    seen = refinement.problem.sightings
    names = np.array(refinement.problem.site.names)
    return Residuals(names[seen.observer], seen.pixel, refinement.errors, refinement.inliers)


def details_of(refinement: Refinement, transforms: list[Transform]) -> dict[str, Any]:
    seen, inliers, noise = refinement.problem.sightings, refinement.inliers, refinement.noise
    names = refinement.problem.site.names
    observers = {}
    for number, rows in seen.of_observers().items():
        observers[names[number]] = entry = {
            "sightings": int(inliers[rows].sum()),
            "rejected": int((~inliers[rows]).sum()),
            "noise_px": float(noise.pixels[number]),
        }
        if INTRINSICS in refinement.state and (given := refinement.problem.site.lenses[number]):
            lens = given.corrected(refinement.state[INTRINSICS].value[number])
            entry |= {key: float(getattr(lens, key)) for key in ("fx", "fy", "cx", "cy")}
        if np.isfinite(refinement.delay_sigmas[number]):
            entry["delay"] = -float(refinement.time_offsets[number])
            entry["delay_sigma"] = float(refinement.delay_sigmas[number])
    stated = refinement.problem.knots.stated
    units = 1.0 if stated is None else np.median(stated[:, [0, 2], [0, 2]], axis=0)
    drift = (noise.drift * units).tolist()
    return {
        "views": len(np.unique(seen.view[inliers])),
        "iterations": refinement.iterations,
        "observers": observers,
        "localisation": {
            "position_sigma": drift[0],
            "yaw_sigma": drift[1],
            "correlation": float(noise.correlation[0]),
        },
        "ruler": {
            f"height of {t.child}": float(t.pose.xyz[2]) for t in transforms[:_RULER_CAMERAS]
        },
    }


def notes_on(
    survey: Survey, everything: SightingTable, drive: Drive, refinement: Refinement
) -> list[str]:
    notes, site = [], survey.site
    if not site.robot.base_T_camera and (survey.observations.camera == ROBOT).any():
        notes.append("The robot's own sightings were not used: the site has no robot.camera_pose.")
    if lost := int((~drive.at(everything.stamp).known).sum()):
        advice = "" if survey.odometry else " Odometry would bridge the gaps."
        notes.append(
            f"{lost} of {len(everything)} sightings fall outside the poses or in a gap between "
            f"them, and were not used.{advice}"
        )
    if survey.odometry and drive.bridged.mean() < 0.5:
        notes.append(
            "The odometry does not cover the poses, or disagrees with them, and was mostly not used."
        )
    names = np.array(site.names)
    shown = refinement.delay_sigmas < _DELAY_SHOWN
    present = np.isin(np.arange(len(names)), refinement.problem.sightings.observer)
    if refinement.delayed:
        worst = int(np.abs(refinement.time_offsets).argmax())
        notes.append(
            f"Delays were found and corrected; the largest is {-refinement.time_offsets[worst] * 1e3:.0f} "
            f"ms, of {names[worst]}."
        )
    if hidden := names[present & ~shown & np.isfinite(refinement.delay_sigmas)].tolist():
        allowed = DELAY_SIGMA if refinement.delayed else UNSEEN_DELAY
        listed = shortlist(hidden, 10)
        notes.append(
            f"The drive does not determine the delay of {listed}; the sigmas allow for "
            f"{allowed * 1e3:.0f} ms. Drive past in both directions to measure it."
        )
    return notes
