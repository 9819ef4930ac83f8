"""What a drive's solution says against itself."""

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings, has_converged
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.odometry import DISTANCE
from mirror_calibration.measurement.odometry_checks import agreement_findings, changed_mounting
from mirror_calibration.mirror.drive.fit import DriveSolution
from mirror_calibration.mirror.drive.guidance import KEEP_WEAVING, Coverage
from mirror_calibration.mirror.drive.problem import FLOOR
from mirror_calibration.model.target import Target

_MIN_VIEWS_FOR_GOOD = 15  # fewer leave too little redundancy to measure the odometry's noise
_MAX_ROTATION_SIGMA = np.radians(10)  # beyond it the linearised covariance means nothing
# Wheels are seldom further off, and "fit to page" shrinks a print by about this or more.
_MAX_SCALE_ERROR = 0.04

SHEET_NOT_SEEN = Finding(
    "target_not_found",
    "The floor sheet was not seen, so it gave no height. Lay it where the camera sees it, directly "
    "or in the mirror, within about a metre.",
)
SHEET_NOT_LEVEL = Finding(
    "not_on_floor",
    "The floor sheet was seen, but not lying level below the camera, so it gave no height. Lay it "
    "flat on the floor. If it is, the odometry may count turns the wrong way round.",
)


def check_solution(solution: DriveSolution) -> tuple[list[Finding], list[Finding]]:
    """The findings that more driving would not mend, and those that it would.

    Raises UndeterminedError where it is no answer at all.
    """
    fit, values = solution.views.fit, solution.corrections
    level = fit.term(FLOOR).used
    inliers = solution.inliers & level[:-1] & level[1:]
    incurable = agreement_findings(solution.seen, solution.reported, inliers, values)
    if not np.diag(sum(solution.parts.values()))[3:6].max() < _MAX_ROTATION_SIGMA**2:
        advice = Coverage.of(solution.reported).advice
        sentence = f"The drive is too short for its noise, or of too few kinds. {advice}"
        raise UndeterminedError(Finding("unobservable", sentence))
    error, sigma = values[DISTANCE] - 1, np.sqrt(fit.covariance("odometry")[0, DISTANCE, DISTANCE])
    told = any(finding.code == "implausible_scale" for finding in incurable)
    if abs(error) > max(_MAX_SCALE_ERROR, LIKELY * sigma) and not told:
        sentence = (
            f"By the target, the robot drove {1 + error:.3f} times as far as its odometry says. The "
            "answer rests on the target's size, so measure the print. If that is right, so is the "
            "answer, and the wheel radius is off."
        )
        incurable.append(Finding("implausible_scale", sentence))
    if solution.change is not None:
        incurable.append(changed_mounting(solution.change, solution.stamps[0]))
    curable = convergence_findings(has_converged(fit), KEEP_WEAVING)
    if (count := len(solution.stamps)) < _MIN_VIEWS_FOR_GOOD:
        sentence = f"{count} views of the drive are too few to measure its noise. {KEEP_WEAVING}"
        curable.append(Finding("too_few_views", sentence))
    return incurable, curable


def upside_down(base_T_camera: Pose, base_T_target: Pose) -> list[Finding]:
    """Odometry that counts left as right fits perfectly, with the whole robot turned over."""
    sentence = (
        "The camera and the target both come out upside down, as they do when the odometry's y and "
        "yaw have the wrong sign: a turn to the left must count up. If both really hang so, the answer "
        "is right."
    )
    downs = [pose.rotation[2, 1] for pose in (base_T_camera, base_T_target)]
    return [Finding("upside_down", sentence)] if min(downs) > np.cos(np.pi / 4) else []


def typed_pose_notes(target: Target, found: Pose) -> list[str]:
    """On a pose that the target's file had already."""
    if not target.pose:
        return []
    apart = found.minus(target.pose)
    return [
        f"The target's pose was found anew. It is {norm(apart[:3]) * 1e3:.1f} mm and "
        f"{np.degrees(norm(apart[3:])):.2f} degrees from the one in its file."
    ]
