"""What the joint fit says of the equipment, for the result and for people."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.landmark.checks import ADVICE
from mirror_calibration.landmark.correction import SURE, Correction
from mirror_calibration.landmark.equipment import FLEX, SHUTTER
from mirror_calibration.measurement.equipment_priors import LENS_GROUPS
from mirror_calibration.measurement.intrinsics import wrong_intrinsics
from mirror_calibration.measurement.marker_layout import (
    MIN_VIEWS_TO_CORRECT,
    REFINED_NOTE,
    layout_findings,
)
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.model.target import Target

_LIKELY = 0.25  # the probability at which a cause is listed among others
_MAX_STRETCH, _MAX_BOW = 0.015, 0.012  # shares of the print's size
_MIN_MOTION = 0.004  # radians in a readout, from which it is spoken of
_CAUSES = {
    "intrinsics": "the intrinsics are somewhat off",
    "stretch": "the print is stretched",
    "bow": "the print is bowed",
    "shutter": "the camera or the target moved under a rolling shutter, or the target flexed",
}
_ADVICE = {
    "lens": "Most of that is from the intrinsics: move closer, or say in focal_sigma how well they "
    "are known.",
    "print": "Most of that is from the print: move closer and see it at a slant, or glue it to "
    "something flat, measure it both ways and say how well in print_sigma.",
    "layout": "Most of that is from the places of the markers or features: see more of them at once "
    "and from several places, or measure them better. Markers take layout_sigma.",
    "shutter": "Most of that is from motion under a rolling shutter: hold both camera and target still.",
    "ruler": "Most of that is from the target's pose: move closer, or measure it more precisely and "
    "say so in pose_sigma.",
    "mount": "Most of that is from the camera's pose on the robot: calibrate that, or say in "
    "camera_pose_sigma how well it is known.",
}
_STRETCHED = Finding(
    "misshapen_target",
    "The print is stretched or skewed by {:.1%}. The pose allows for that, but its size is in doubt "
    "too. Measure it both ways, and print it again with no scaling.",
)
_BOWED = Finding(
    "misshapen_target",
    "The print is bowed by about {:.1f} mm. The pose allows for that, if it keeps that shape. Glue it "
    "to something flat.",
)
_MOVING = Finding(
    "rolling_shutter",
    "The image is distorted as when the camera or the target moves under a rolling shutter, or the "
    "target flexes. Hold both still.",
)


@dataclass(frozen=True, eq=False)
class EquipmentFound:
    correction: Correction

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """That each cause is worse than ordinary."""
        causes = self.correction.joint.causes
        moving = [name for name in causes.names if name.startswith((SHUTTER, FLEX))]
        fast = (
            np.einsum("vii->v", self.correction.motions.squares).max(initial=0) > 6 * _MIN_MOTION**2
        )
        groups = LENS_GROUPS, ["stretch"], ["bow"], moving if fast else []
        return dict(zip(_CAUSES, map(causes.probability, groups), strict=True))

    @cached_property
    def disagreeing(self) -> dict[int, str]:
        joint = self.correction.joint
        markers = joint.equipment.markers
        return markers.disagreeing(*self._layout, joint.left_out) if markers else {}

    @cached_property
    def findings(self) -> list[Finding]:
        """Those on every pose."""
        correction, joint = self.correction, self.correction.joint
        findings = []
        if correction.corrects_lens:
            given, remedy = joint.equipment.camera, "calibrate it again, or try camera_refined.yaml"
            findings.append(
                wrong_intrinsics(
                    given, correction.camera, joint.covariance, used=True, remedy=remedy
                )
            )
        if markers := joint.equipment.markers:
            findings += markers.size_findings(*self._layout)
        return findings + list(self._misshapen.values())

    def findings_of(self, features: Collection[str], shutter: Floats) -> list[Finding]:
        """On one pose, which rests on those features and has that covariance from motion."""
        findings = []
        if self.disagreeing:
            seen = {int(name.split(":")[0]) for name in features}
            findings = layout_findings(self.disagreeing, seen)
        tolerance = self.correction.joint.equipment.options.tolerance
        moving = self.probabilities["shutter"] > SURE and _worst(shutter, tolerance) > 1
        return [*findings, _MOVING] if moving else findings

    @property
    def notes(self) -> list[str]:
        """On what is worse than ordinary, but too little or too unsure for a finding."""
        named = {*self._misshapen, *(["intrinsics"] if self.correction.corrects_lens else [])}
        chances = {cause: p for cause, p in self.probabilities.items() if cause not in named}
        sure = [_CAUSES[cause] for cause, p in chances.items() if p > SURE]
        rivals = [_CAUSES[cause] for cause, p in chances.items() if _LIKELY < p <= SURE]
        notes = [f"The images show that {cause}. The sigmas allow for that." for cause in sure]
        if len(rivals) > 1:
            notes.append(
                f"Either {', or '.join(rivals)}. The sigmas allow for each, and views from other "
                "angles would tell which."
            )
        if self.refined_target:
            notes.append(REFINED_NOTE)
        return notes

    @property
    def details(self) -> dict[str, Any]:
        correction = self.correction
        corrected = [
            name for name, part in correction.parts.items() if correction.values[part].any()
        ]
        suspects = {cause: round(p, 3) for cause, p in self.probabilities.items()}
        entry: dict[str, Any] = {"suspects": suspects, "corrected": corrected}
        if self.disagreeing:
            entry["disagreeing_markers"] = {str(k): how for k, how in self.disagreeing.items()}
        return {"equipment": entry}

    @cached_property
    def refined_target(self) -> Target | None:
        correction, joint = self.correction, self.correction.joint
        markers = joint.equipment.markers
        few = len(joint.images) < MIN_VIEWS_TO_CORRECT
        if not markers or few or not joint.layout_differs or joint.left_out.all():
            return None
        target = with_ruler(joint.equipment.target)
        return markers.corrected(target, *self._layout, ~correction.joint.left_out)

    @property
    def _layout(self) -> tuple[Floats, Floats]:
        joint, part = self.correction.joint, self.correction.parts["layout"]
        return joint.mean[part], joint.covariance[part, part]

    @cached_property
    def _misshapen(self) -> dict[str, Finding]:
        correction, joint = self.correction, self.correction.joint
        if not correction.corrects_print:
            return {}
        values = joint.mean[correction.parts["print"]]
        shape, stretch = joint.equipment.print_shape, float(np.hypot(*values[:2]))
        heights = shape.axes[2] @ shape.basis(joint.equipment.model.anchor) @ values[:5]
        bow, size = float(np.ptp(heights)), 2 * float(norm(shape.half))
        found = {}
        if self.probabilities["stretch"] > SURE and stretch > _MAX_STRETCH:
            found["stretch"] = _STRETCHED.format(stretch)
        if self.probabilities["bow"] > SURE and bow > _MAX_BOW * size:
            found["bow"] = _BOWED.format(bow * 1e3)
        return found


def advice(parts: Mapping[str, Floats], tolerance: Tolerance) -> str:
    """On the largest of these shares of a pose's covariance."""
    return _ADVICE.get(max(parts, key=lambda name: _worst(parts[name], tolerance)), ADVICE)


def _worst(covariance: Floats, tolerance: Tolerance) -> float:
    return float((np.diag(covariance) / tolerance.per_axis**2).max())
