"""What every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from mirror_calibration.findings import UNKNOWN, Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.model.observations import Texts

Verdict = Literal["good", "weak", "failed"]
AXES = ("x", "y", "z", "roll", "pitch", "yaw")
MAP_FRAME = "map"
BASE_FRAME = "base_link"
CAMERA_FRAME = "camera_optical_frame"


@dataclass(frozen=True, eq=False)
class Transform:
    """The child's pose in the parent, with its 6x6 covariance in ROS order."""

    parent: str
    child: str
    pose: Pose
    covariance: Floats
    verdict: Verdict = "good"
    unobserved: tuple[str, ...] = ()
    image: str | None = None

    @property
    def sigma(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def observed(self) -> Mask:
        return np.array([axis not in self.unobserved for axis in AXES])

    def moved_to(self, child_T_other: Pose) -> "Transform":
        """The pose of another frame that is fixed to the child, under the child's name."""
        if np.array_equal(child_T_other.rotation, np.eye(3)) and not child_T_other.xyz.any():
            return self  # an infinite variance must not be multiplied by zero
        exact = np.zeros((6, 6))
        covariance = composed_covariance(self.pose, self.covariance, child_T_other, exact)
        return replace(self, pose=self.pose @ child_T_other, covariance=covariance)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Per observation: its image, its pixel, model minus pixel (M, 2), and whether it was kept."""

    image: Texts
    pixel: Floats
    error: Floats
    kept: Mask

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.square(self.error[self.kept]).sum() / max(self.kept.sum(), 1)))


@dataclass(frozen=True, eq=False)
class Result:
    """A calibration and how far to trust it.

    `reasons` are plain sentences, and `findings` the same with their codes; give either as
    `reasons`. `rejected` maps an image that was left out to the cause. `details` holds what only one
    method has, as plain YAML values. `residuals` is for the report and is not stored.
    """

    method: str
    verdict: Verdict
    reasons: Sequence[str] = ()
    rms_px: float | None = None
    transforms: Sequence[Transform] = ()
    points: Mapping[str, Floats] = field(default_factory=dict)
    rejected: Mapping[str, str] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    residuals: Residuals | None = None
    findings: Sequence[Finding] = ()

    def __post_init__(self) -> None:
        coded = {str(f): f for f in (*self.findings, *self.reasons) if isinstance(f, Finding)}
        findings = [coded.get(reason) or Finding(UNKNOWN, reason) for reason in self.reasons]
        object.__setattr__(self, "findings", findings)
        object.__setattr__(self, "reasons", [str(reason) for reason in self.reasons])

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(finding.code for finding in self.findings))

    @classmethod
    def failed(cls, method: str, *reasons: Finding) -> "Result":
        return cls(method, "failed", reasons)

    def doubted(self, *findings: Finding, child: str | None = None) -> "Result":
        """Weak for these reasons, which come first: in every transform, or in `child`'s."""
        if not findings or not self.transforms:
            return self
        transforms = [
            replace(t, verdict="weak") if child in (None, t.child) else t for t in self.transforms
        ]
        reasons = list(dict.fromkeys([*findings, *self.reasons]))
        return replace(self, verdict="weak", reasons=reasons, transforms=transforms)

    def with_details(self, **details: Any) -> "Result":
        return replace(self, details={**self.details, **details})

    def with_notes(self, *notes: str) -> "Result":
        """Notes are what to know about an answer that is no reason to doubt it."""
        every = list(dict.fromkeys([*self.details.get("notes", []), *notes]))
        return self.with_details(notes=every) if notes else self
