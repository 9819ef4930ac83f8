"""A pose that the user gave, rather than one that was solved for."""

from dataclasses import dataclass

from mirror_calibration.findings import Finding
from mirror_calibration.model.result import Transform


@dataclass(frozen=True, eq=False)
class GivenPose(Transform):
    """`findings` are reasons to doubt the file that it was read from."""

    findings: tuple[Finding, ...] = ()
