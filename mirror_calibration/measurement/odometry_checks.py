"""What can be wrong with a drive and its odometry, whatever the camera looked at."""

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.noise import weighted_median
from mirror_calibration.estimation.plausibility import trajectory_findings
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.estimation.upright import scalar_first_findings
from mirror_calibration.findings import Finding, Move
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.measurement.floor_path import FloorPath, lags
from mirror_calibration.measurement.odometry import (
    DISTANCE,
    DRIFT,
    OFFSET,
    TURN,
    Odometry,
    corrections,
)
from mirror_calibration.model.result import BASE_FRAME
from mirror_calibration.model.trajectory import Trajectory

MIN_SWING = 0.1  # radians between the extreme headings; less may be the odometry's drift
_MAX_BASE_TILT = np.pi / 4  # beyond it, another of the base's axes is nearer the vertical
# Each pair is the largest value of a `good` answer, and of any answer.
_MAX_OUTLIER_SHARE = 0.25, 0.6  # past a half, the inliers may be the wrong steps
MAX_DISAGREEMENT = 0.2, 0.5  # of a usual step; working sensors differ by a few per cent
_MAX_TURN_FACTOR = 1.35, 1.7  # skid steering misjudges turns by tens of per cent
_MAX_DISTANCE_FACTOR = 1.15, 1.7  # wear and load change a wheel's radius by less
# Per correction of the odometry: its name, and the least error that is worth a note.
_CORRECTIONS = {
    TURN: ("turn_scale", 0.01, "True turns are {:.3f} times the odometry's."),
    DISTANCE: ("distance_scale", 0.01, "True distances are {:.3f} times the odometry's."),
    DRIFT: ("drift", 0.005, "The robot veers {:+.3f} rad/m more than the odometry says."),
    OFFSET: ("time_offset", 0.002, "Add {:+.3f} s to the camera's stamps to match odometry."),
}

TAKEN_AS_IDEAL = (
    "The odometry was taken as ideal. Any error of its scale, drift or delay is in the answer, and "
    "not in the sigmas."
)
STRAIGHT = Finding(
    "degenerate_motion",
    "The robot drove only straight, or turned too little to tell from noise, which leaves the "
    "camera's position free. Add turns to the left and to the right, of 20 degrees or more.",
)
ON_THE_SPOT = Finding(
    "degenerate_motion",
    "The robot only turned on the spot, which leaves the camera free to swing about the robot's "
    "centre. Add straight driving, forwards or backwards.",
)
ONE_CIRCLE = Finding(
    "degenerate_motion",
    "The robot drove on only one circle, which leaves the camera free to swing about that circle's "
    "centre. Add straight driving, or turns the other way.",
)
NO_RIGID_MOUNTING = Finding(
    "poor_fit",
    "The odometry and the camera's motion fit no rigid mounting{detail}. Check that they are of the "
    "same drive and on the same clock, that poses are of the moving frame and yaw is in radians, and "
    "that neither the camera nor what it looks at moved by itself.",
)


def odometry_findings(trajectory: Trajectory) -> list[Finding]:
    findings = trajectory_findings(trajectory, "odometry")
    return findings + scalar_first_findings(trajectory.poses, "odometry")


def base_frame_findings(odometry: Odometry, base_frame: str) -> list[Finding]:
    if base_frame != BASE_FRAME or odometry.base_R_level[2, 2] >= np.cos(_MAX_BASE_TILT):
        return []
    sentence = (
        f"The odometry does not turn about its own z, as {BASE_FRAME} must. Check that it is not "
        "swapped with the camera's poses; if it is of another frame, name that as the base frame."
    )
    return [Finding("wrong_base_frame", sentence)]


def covered_stamps(odometry: Odometry, stamps: Floats, offset: float) -> Ints:
    """Which of some stamps in order have odometry. Raises InputError if none has."""
    covered = np.flatnonzero(odometry.covers(stamps + offset))
    if len(stamps) and not len(covered):
        first, last = odometry.trajectory.stamps[[0, -1]]
        raise InputError(
            f"the camera's stamps ({stamps[0]:.3f} to {stamps[-1]:.3f} s) do not overlap the odometry's "
            f"({first:.3f} to {last:.3f} s); they are on different clocks: "
            "give every node the same use_sim_time, or give the time offset"
        )
    return covered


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


def agreement_findings(
    seen: FloorPath, reported: FloorPath, inliers: Mask, values: Floats, of_scale: str = ""
) -> list[Finding]:
    """On the paths by the camera and by the odometry with the corrections `values`.

    `of_scale` adds to the advice on a wrong scale. Raises UndeterminedError if no mounting fits.
    """
    findings = []

    def bound(value: float, limits: tuple[float, float], fact: Finding, advice: str) -> None:
        if not value <= limits[1]:
            misfit = NO_RIGID_MOUNTING.format(detail=f": {fact}")
            raise UndeterminedError(misfit.amended(after=advice))
        if value > limits[0]:
            findings.append(Finding(fact.code, f"{fact[0].upper()}{fact[1:]}. {advice}"))

    left_out = 1 - float(inliers.mean())
    fact = Finding("many_outliers", f"{left_out:.0%} of the steps do not fit and were left out")
    advice = "Look for a loose camera, slipping wheels or lost tracking."
    bound(left_out, _MAX_OUTLIER_SHARE, fact, advice)

    apart = disagreement(seen, reported, inliers)
    fact = Finding("poor_fit", f"the two sensors differ by {apart:.0%} of a usual step")
    advice = "Drive more slowly, on a floor where the wheels do not slip."
    bound(apart, MAX_DISAGREEMENT, fact, advice)

    turn, scale = values[[TURN, DISTANCE]]
    fact = Finding("poor_fit", f"the camera turned {turn:.3g} times as far as the odometry says")
    advice = "Check the wheel separation and the intrinsics."
    bound(max(turn, 1 / max(turn, 1e-9)), _MAX_TURN_FACTOR, fact, advice)

    fact = Finding("implausible_scale", f"the camera's scale is {scale:.3g} times the odometry's")
    advice = f"Check the target's size and the wheel radius{of_scale}."
    bound(max(scale, 1 / max(scale, 1e-9)), _MAX_DISTANCE_FACTOR, fact, advice)

    return findings


def mismatch(seen: FloorPath, reported: FloorPath, inliers: Mask, values: Floats) -> float:
    """The `disagreement`, or infinity if it takes corrections that no working odometry needs."""
    factors = np.abs(np.log(values[[TURN, DISTANCE]].clip(1e-9)))
    if (factors > np.log([_MAX_TURN_FACTOR[0], _MAX_DISTANCE_FACTOR[0]])).any():
        return np.inf
    return disagreement(seen, reported, inliers)


def changed_mounting(stamp: float, start: float) -> Finding:
    return Finding(
        "moved",
        f"The drive fits another mounting after about {stamp - start:.1f} s. If the camera moved, "
        "fix it and drive again.",
        Move(stamp=stamp),
    )


def odometry_details(
    values: Floats, sigmas: Floats, *, metric: bool = True
) -> tuple[dict[str, object], list[str]]:
    """The odometry's errors for the result file, and notes on those that are beyond doubt."""
    details: dict[str, object] = {
        name: {"value": float(values[index]), "sigma": float(sigmas[index])}
        for index, (name, _, _) in _CORRECTIONS.items()
        if metric or index != DISTANCE
    }
    return details, clear_errors(values, LIKELY * sigmas, metric=metric)


def clear_errors(values: Floats, margins: Floats, *, metric: bool) -> list[str]:
    """A sentence on each correction that matters, and is further from none than its margin."""
    return [
        text.format(values[index])
        for index, (_, min_error, text) in _CORRECTIONS.items()
        if metric or index != DISTANCE
        if abs(values[index] - corrections()[index]) > max(margins[index], min_error)
    ]
