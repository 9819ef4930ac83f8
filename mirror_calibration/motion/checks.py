"""What a solution says against itself, and what else the user should know of it."""

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.estimation.noise import weighted_median
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Mask
from mirror_calibration.measurement.floor_path import FloorPath, lags
from mirror_calibration.measurement.odometry import DISTANCE, DRIFT, OFFSET, TURN
from mirror_calibration.motion.degeneracy import NO_RIGID_MOUNTING
from mirror_calibration.motion.solution import MotionSolution

_FEW_VIEWS = 8
# Each pair is the bound for a weak answer, and the bound for none.
_DISAGREEMENT = 0.2, 0.5
_LEFT_OUT = 0.25, 0.6
_TURN_FACTOR = 1.35, 1.7
_DISTANCE_FACTOR = 1.15, 1.7
_MAX_ROTATION_SIGMA = np.radians(15)


def disagreement(seen: FloorPath, reported: FloorPath, inliers: Mask) -> float:
    """The usual difference between the paths' steps as a share of their size, in the shifts or in
    the turns, over the length of step at which it is least. Only steps `inliers` are joined up."""
    seen, reported = (
        FloorPath.of_steps(p.steps()[0][inliers], p.steps()[1][inliers]) for p in (seen, reported)
    )

    def share(lag: int, part: int) -> float:
        a, b = seen.steps(lag)[part], reported.steps(lag)[part]
        size = np.maximum(np.abs(b), 1e-12)
        return weighted_median(np.abs(a - b) / size, size**2)

    return max(min(share(lag, part) for lag in lags(len(seen))) for part in (0, 1))


def check_solution(solution: MotionSolution, reported: FloorPath) -> list[Finding]:
    """Reasons to doubt it. Raises UndeterminedError where it is no answer at all."""
    findings = list(solution.findings)
    findings += convergence_findings(solution.converged, "Drive further, with turns both ways.")

    left_out = 1 - float(solution.inliers.mean())
    apart = disagreement(solution.path, reported, solution.inliers)
    turn, distance = solution.corrections[[TURN, DISTANCE]]
    for value, (max_for_good, max_for_weak), fact, advice in (
        (
            left_out,
            _LEFT_OUT,
            Finding("many_outliers", f"{left_out:.0%} of the steps do not fit and were left out"),
            "Look for a loose camera, slipping wheels or lost tracking.",
        ),
        (
            apart,
            _DISAGREEMENT,
            Finding("poor_fit", f"the two sensors differ by {apart:.0%} of a usual step"),
            "Drive more slowly, on a floor where the wheels do not slip.",
        ),
        (
            max(turn, 1 / max(turn, 1e-9)),
            _TURN_FACTOR,
            Finding(
                "implausible_scale",
                f"the camera turned {turn:.3g} times as far as the odometry says",
            ),
            "Check the wheel separation and the intrinsics.",
        ),
        (
            max(distance, 1 / max(distance, 1e-9)),
            _DISTANCE_FACTOR,
            Finding(
                "implausible_scale", f"the camera's scale is {distance:.3g} times the odometry's"
            ),
            "Check the target's size and the wheel radius; monocular poses need --unknown-scale.",
        ),
    ):
        if not value <= max_for_weak:
            raise UndeterminedError(
                NO_RIGID_MOUNTING.format(detail=f": {fact}").amended(after=advice)
            )
        if value > max_for_good:
            findings.append(Finding(fact.code, f"{fact[0].upper()}{fact[1:]}. {advice}"))
    if not np.diag(solution.covariance)[3:].max() < _MAX_ROTATION_SIGMA**2:
        raise UndeterminedError(
            Finding(
                "unobservable",
                "The drive is too short for its noise, or the two sensors fit no rigid mounting. Add "
                "larger turns both ways, and straight driving.",
            )
        )
    if solution.change is not None:
        findings.append(
            Finding(
                "moved",
                f"The drive fits another mounting after about {solution.change - solution.stamps[0]:.1f} "
                "s. If the camera moved, fix it and drive again.",
            )
        )
    if len(solution.stamps) < _FEW_VIEWS:
        findings.append(
            Finding(
                "too_few_views",
                f"{len(solution.stamps)} views are too few to measure the noise. Take 20 or more.",
            )
        )
    return findings


def odometry_details(solution: MotionSolution) -> tuple[dict[str, object], list[str]]:
    """The odometry's errors for the result file, and notes on those that are beyond doubt."""
    named = {
        "turn_scale": (TURN, 1.0, 0.01, "True turns are {:.3f} times the odometry's."),
        "distance_scale": (DISTANCE, 1.0, 0.01, "True distances are {:.3f} times the odometry's."),
        "drift": (DRIFT, 0.0, 0.005, "The robot veers {:+.3f} rad/m more than the odometry says."),
        "time_offset": (
            OFFSET,
            0.0,
            0.002,
            "Add {:+.3f} s to the camera's stamps to match odometry.",
        ),
    }
    details: dict[str, object] = {}
    notes = []
    for name, (index, none, least, text) in named.items():
        value, sigma = float(solution.corrections[index]), float(solution.corrections_sigma[index])
        if solution.metric or index != DISTANCE:
            details[name] = {"value": value, "sigma": sigma}
            notes += [text.format(value)] * (abs(value - none) > max(LIKELY * sigma, least))
    return details, notes
