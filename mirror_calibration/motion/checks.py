"""What a solution says against itself."""

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.findings import Finding
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.measurement.odometry import DISTANCE
from mirror_calibration.measurement.odometry_checks import agreement_findings, changed_mounting
from mirror_calibration.motion.solution import MotionSolution

_MIN_VIEWS_FOR_GOOD = 8  # fewer leave too little redundancy for REML
_MAX_ROTATION_SIGMA = np.radians(15)  # beyond it the linearised covariance means nothing
_MAX_SCALE_ERROR = 0.06  # wheels are seldom further off
_OTHER_SCALE = Finding(
    "implausible_scale",
    "By the camera, the robot drove {:.3f} times as far as its odometry says. The answer rests on the "
    "camera's scale, so measure the print, or check the poses' units. If those are right, correct "
    "the wheel radius.",
)
_OF_MONOCULAR_POSES = "; monocular poses need --unknown-scale"


def check_solution(solution: MotionSolution, reported: FloorPath) -> list[Finding]:
    """Raises UndeterminedError where it is no answer at all."""
    findings = list(solution.findings)
    findings += convergence_findings(solution.converged, "Drive further, with turns both ways.")

    findings += agreement_findings(
        solution.path, reported, solution.inliers, solution.corrections, _OF_MONOCULAR_POSES
    )
    if not np.diag(solution.covariance)[3:].max() < _MAX_ROTATION_SIGMA**2:
        sentence = (
            "The drive is too short for its noise, or the two sensors fit no rigid mounting. Add "
            "larger turns both ways, and straight driving."
        )
        raise UndeterminedError(Finding("unobservable", sentence))
    scale, sigma = solution.corrections[DISTANCE], solution.corrections_sigma[DISTANCE]
    told = any(finding.code == _OTHER_SCALE.code for finding in findings)
    if solution.metric and abs(scale - 1) > max(_MAX_SCALE_ERROR, LIKELY * sigma) and not told:
        findings.append(_OTHER_SCALE.format(scale))
    if solution.change is not None:
        findings.append(changed_mounting(solution.change, solution.stamps[0]))
    if len(solution.stamps) < _MIN_VIEWS_FOR_GOOD:
        sentence = (
            f"{len(solution.stamps)} views are too few to measure the noise. Take 20 or more."
        )
        findings.append(Finding("too_few_views", sentence))
    return findings
