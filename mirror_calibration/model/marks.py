"""A target's pose as places on it that were measured, and what was made of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose

DIRECTIONS = {
    sign + axis: np.eye(3)[i] * (-1 if sign == "-" else 1)
    for sign in ("+", "-", "")
    for i, axis in enumerate("xyz")
}


@dataclass(frozen=True, eq=False)
class Marks:
    """`places` are in the parent, by a datum mark's letter or a point's id.

    `facing` and `up` are the nearest `DIRECTIONS`, and only check the fit. `sigma` is that of one
    reading. `shared` holds three sigmas for `xyz` or `rpy`: errors that move all marks together.
    """

    places: Mapping[str, Floats]
    facing: str = ""
    up: str = ""
    sigma: float | None = None
    shared: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FittedMarks:
    marks: Marks
    pose: Pose
    findings: tuple[Finding, ...]
    note: str


def nearest_direction(vector: Floats) -> str:
    return max(DIRECTIONS, key=lambda name: DIRECTIONS[name] @ vector)
