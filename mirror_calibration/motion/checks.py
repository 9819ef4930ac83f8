"""What a solution says against itself, and what else the user should know of it."""

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.estimation.noise import weighted_median
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Mask
from mirror_calibration.measurement.floor_path import FloorPath, lags
from mirror_calibration.measurement.odometry import DISTANCE, DRIFT, OFFSET, TURN, corrections
from mirror_calibration.motion.degeneracy import NO_RIGID_MOUNTING
from mirror_calibration.motion.solution import MotionSolution

_MIN_VIEWS_FOR_GOOD = 8  # fewer leave too little redundancy for REML
_MAX_ROTATION_SIGMA = np.radians(15)  # beyond it the linearised covariance means nothing
# Each pair is the largest value of a `good` answer, and of any answer.
_MAX_OUTLIER_SHARE = 0.25, 0.6  # past a half, the inliers may be the wrong steps
_MAX_DISAGREEMENT = 0.2, 0.5  # of a usual step; working sensors differ by a few per cent
_MAX_TURN_FACTOR = 1.35, 1.7  # skid steering misjudges turns by tens of per cent
_MAX_DISTANCE_FACTOR = 1.15, 1.7  # wear and load change a wheel's radius by less
# Per correction of the odometry: its name, and the least error that is worth a note.
_CORRECTIONS = {
    TURN: ("turn_scale", 0.01, "True turns are {:.3f} times the odometry's."),
    DISTANCE: ("distance_scale", 0.01, "True distances are {:.3f} times the odometry's."),
    DRIFT: ("drift", 0.005, "The robot veers {:+.3f} rad/m more than the odometry says."),
    OFFSET: ("time_offset", 0.002, "Add {:+.3f} s to the camera's stamps to match odometry."),
}


def disagreement(seen: FloorPath, reported: FloorPath, inliers: Mask) -> float:
    """The usual difference between the paths' steps as a share of their size, in the shifts or in
    the turns, over the length of step at which it is least. Only `inliers` are joined up."""
    seen, reported = (
        FloorPath.of_steps(p.steps()[0][inliers], p.steps()[1][inliers]) for p in (seen, reported)
    )

    def share(lag: int, part: int) -> float:
        a, b = seen.steps(lag)[part], reported.steps(lag)[part]
        size = np.maximum(np.abs(b), 1e-12)
        return weighted_median(np.abs(a - b) / size, size**2)

    return max(min(share(lag, part) for lag in lags(len(seen))) for part in (0, 1))


def check_solution(solution: MotionSolution, reported: FloorPath) -> list[Finding]:
    """Raises UndeterminedError where it is no answer at all."""
    findings = list(solution.findings)
    findings += convergence_findings(solution.converged, "Drive further, with turns both ways.")

    def bound(value: float, limits: tuple[float, float], fact: Finding, advice: str) -> None:
        if not value <= limits[1]:
            misfit = NO_RIGID_MOUNTING.format(detail=f": {fact}")
            raise UndeterminedError(misfit.amended(after=advice))
        if value > limits[0]:
            findings.append(Finding(fact.code, f"{fact[0].upper()}{fact[1:]}. {advice}"))

    left_out = 1 - float(solution.inliers.mean())
    fact = Finding("many_outliers", f"{left_out:.0%} of the steps do not fit and were left out")
    advice = "Look for a loose camera, slipping wheels or lost tracking."
    bound(left_out, _MAX_OUTLIER_SHARE, fact, advice)

    apart = disagreement(solution.path, reported, solution.inliers)
    fact = Finding("poor_fit", f"the two sensors differ by {apart:.0%} of a usual step")
    advice = "Drive more slowly, on a floor where the wheels do not slip."
    bound(apart, _MAX_DISAGREEMENT, fact, advice)

    turn, scale = solution.corrections[[TURN, DISTANCE]]
    fact = Finding("poor_fit", f"the camera turned {turn:.3g} times as far as the odometry says")
    advice = "Check the wheel separation and the intrinsics."
    bound(max(turn, 1 / max(turn, 1e-9)), _MAX_TURN_FACTOR, fact, advice)

    fact = Finding("implausible_scale", f"the camera's scale is {scale:.3g} times the odometry's")
    advice = "Check the target's size and the wheel radius; monocular poses need --unknown-scale."
    bound(max(scale, 1 / max(scale, 1e-9)), _MAX_DISTANCE_FACTOR, fact, advice)

    if not np.diag(solution.covariance)[3:].max() < _MAX_ROTATION_SIGMA**2:
        sentence = (
            "The drive is too short for its noise, or the two sensors fit no rigid mounting. Add "
            "larger turns both ways, and straight driving."
        )
        raise UndeterminedError(Finding("unobservable", sentence))
    if solution.change is not None:
        sentence = (
            f"The drive fits another mounting after about {solution.change - solution.stamps[0]:.1f} "
            "s. If the camera moved, fix it and drive again."
        )
        findings.append(Finding("moved", sentence))
    if len(solution.stamps) < _MIN_VIEWS_FOR_GOOD:
        sentence = (
            f"{len(solution.stamps)} views are too few to measure the noise. Take 20 or more."
        )
        findings.append(Finding("too_few_views", sentence))
    return findings


def odometry_details(solution: MotionSolution) -> tuple[dict[str, object], list[str]]:
    """The odometry's errors for the result file, and notes on those that are beyond doubt."""
    details: dict[str, object] = {}
    notes = []
    for index, (name, min_error, text) in _CORRECTIONS.items():
        value, sigma = float(solution.corrections[index]), float(solution.corrections_sigma[index])
        if solution.metric or index != DISTANCE:
            details[name] = {"value": value, "sigma": sigma}
            if abs(value - corrections()[index]) > max(LIKELY * sigma, min_error):
                notes.append(text.format(value))
    return details, notes
