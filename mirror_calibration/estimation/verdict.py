"""From a covariance and the findings of a method's checks to `good` or `weak`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import radians

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.result import AXES, Transform, Verdict


@dataclass(frozen=True)
class Tolerance:
    """The largest sigma that is still `good`, in metres and radians."""

    position: float = 0.005
    rotation: float = radians(0.5)

    def __post_init__(self) -> None:
        if not (self.position > 0 and self.rotation > 0):
            raise InputError(f"a tolerance must be positive, not {self.position}, {self.rotation}")

    @property
    def per_axis(self) -> Floats:
        return np.repeat([self.position, self.rotation], 3)


def format_axis(axis: int, value: float) -> str:
    """A length or an angle along one of the six axes, for people."""
    return f"{value * 1e3:.1f} mm" if axis < 3 else f"{np.degrees(value):.2f} degrees"


def format_direction(vector: Floats) -> str:
    """A unit vector whose sign does not matter."""
    signed = vector * np.sign(vector[np.abs(vector).argmax()])
    return "(" + ", ".join(f"{value + 0.0:.2f}" for value in signed.round(2)) + ")"


def worst_axis(transform: Transform, tolerance: Tolerance) -> tuple[int, float]:
    """The observed axis with the largest sigma for its tolerance, and that ratio."""
    ratios = np.nan_to_num(transform.sigma / tolerance.per_axis, nan=np.inf)
    ratios[~transform.observed] = 0
    return int(ratios.argmax()), float(ratios.max())


def judge(
    transform: Transform, tolerance: Tolerance, findings: Sequence[Finding], advice: str
) -> tuple[Transform, list[Finding]]:
    """The transform with its verdict, and the reasons; `advice` says how to shrink the sigma."""
    reasons = list(findings)
    axis, ratio = worst_axis(transform, tolerance)
    if ratio > 1:
        reasons.append(
            Finding(
                "uncertain",
                f"The {AXES[axis]} of {transform.child} is uncertain by "
                f"{format_axis(axis, transform.sigma[axis])} (1 sigma), above the tolerance of "
                f"{format_axis(axis, tolerance.per_axis[axis])}. {advice}",
            )
        )
    return replace(transform, verdict="weak" if reasons else "good"), reasons


def overall(transforms: Sequence[Transform], reasons: Sequence[str]) -> Verdict:
    if not transforms:
        return "failed"
    return "weak" if reasons or any(t.verdict != "good" for t in transforms) else "good"
