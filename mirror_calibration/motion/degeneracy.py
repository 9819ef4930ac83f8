"""Whether a drive can determine the mounting, and which manoeuvre it lacks.

The robot must move about two different centres; driving straight is turning about one at infinity.
Noise alone makes any drive look varied, so only variety that both sensors report counts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.rotations import wrap
from mirror_calibration.measurement.floor_path import Complexes, FloorPath, running_sum
from mirror_calibration.measurement.odometry_checks import (
    MIN_SWING,
    NO_RIGID_MOUNTING,
    ON_THE_SPOT,
    ONE_CIRCLE,
    STRAIGHT,
)

_MIN_VARIETY = 0.05  # of the shifts: less off one centre may be a bias of both sensors
_MIN_STRENGTH = -np.log(1e-4)  # unrelated noise agrees that well once in 10,000 drives
_LOOP_ERROR = 0.1  # of a whole turn
_IN_SIGHT = "Turns count only while the target is in sight."


@dataclass(frozen=True)
class Evidence:
    """`turning` and `variety` are minus the log of the chance that noise would agree so well on
    the turns, and on the motion that no single centre explains.

    The rest describe the odometry's shifts: the share of them that is not about one centre, and
    their size for each radian turned.
    """

    turning: float
    variety: float
    off_centre: float
    metres_per_radian: float

    @property
    def strength(self) -> float:
        """Where there is no case for an answer, the turns rank it, so that the advice is right."""
        both = min(self.turning, self.variety)
        return both if both >= _MIN_STRENGTH else min(self.turning / 100, _MIN_STRENGTH)


def weigh_evidence(
    reported: tuple[Complexes, Floats], seen: tuple[Complexes, Floats], inliers: Mask, count: float
) -> Evidence:
    """The shifts and turns of each sensor, which overlap so that they are worth `count` steps."""
    (shifts, turns), (seen_shifts, seen_turns) = (
        (shift[inliers], np.exp(1j * turn[inliers]) - 1) for shift, turn in (reported, seen)
    )
    count *= float(inliers.mean())
    rest, seen_rest = _remainder(shifts, turns), _remainder(seen_shifts, seen_turns)
    varied = min(_ratio(rest, shifts), 10 * _ratio(seen_rest, seen_shifts)) > _MIN_VARIETY

    def surprise(a: Complexes, b: Complexes) -> float:
        return float(-2 * np.log(max(_ratio(_remainder(a, b), a), 1e-9))) if a.any() else 0.0

    differences = np.abs(seen_turns - turns)
    alike = differences <= 5 * np.median(differences) + 0.5 * np.abs(turns) + 1e-9
    return Evidence(
        surprise(turns[alike], seen_turns[alike]) * max(count - 1, 0) / 2,
        surprise(rest, seen_rest) * max(count - 2, 0) if varied else 0.0,
        _ratio(rest, shifts),
        _ratio(shifts, turns),
    )


def check_drive(evidence: Evidence, reported: FloorPath, advice: str = "") -> None:
    """Raises UndeterminedError with the manoeuvre to add; `advice` goes with a plain misfit.

    `reported` is not corrected: a straight drive says nothing of the turn scale.
    """
    swing = _swing(reported)
    if swing < MIN_SWING or (evidence.turning < _MIN_STRENGTH and swing < 4 * MIN_SWING):
        unseen = np.ptp(reported.heading) > swing + np.pi
        raise UndeterminedError(STRAIGHT.amended(after=_IN_SIGHT if unseen else ""))
    # These bounds choose the advice. They refuse nothing that the two sensors clearly agree on.
    looks_like = ONE_CIRCLE if evidence.off_centre < 0.3 else None
    if evidence.metres_per_radian < (0.05 if evidence.off_centre > 0.7 else 0.001):
        looks_like = ON_THE_SPOT
    if min(evidence.turning, evidence.variety / (2 if looks_like else 1)) >= _MIN_STRENGTH:
        return
    if looks_like:
        raise UndeterminedError(looks_like)
    detail = ": they disagree on the " + (
        "turns (or the robot drove only straight; then add turns)"
        if evidence.turning < _MIN_STRENGTH
        else "distances (or there are too few views to tell; then drive on)"
    )
    raise UndeterminedError(NO_RIGID_MOUNTING.format(detail=detail).amended(after=advice))


def _swing(reported: FloorPath) -> float:
    """Between the extreme headings at the views. A loop between two of them is no turn, and nor is
    what the odometry's error leaves over of it."""
    turns = reported.steps()[1]
    left = wrap(turns)
    doubt = _LOOP_ERROR * np.abs(turns - left)
    return float(np.ptp(running_sum(left - left.clip(-doubt, doubt))))


def _remainder(values: Complexes, along: Complexes) -> Complexes:
    return values - along * (np.vdot(along, values) / (np.vdot(along, along).real + 1e-300))


def _ratio(a: NDArray[Any], b: NDArray[Any]) -> float:
    return float(np.linalg.norm(a)) / max(float(np.linalg.norm(b)), 1e-12)
