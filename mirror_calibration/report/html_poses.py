"""The report's tables of poses: the answer's, and the target's with how it was given."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.model.result import AXES, Result, Transform
from mirror_calibration.report.evidence import PosedTarget
from mirror_calibration.report.html_parts import heading, paragraph, table
from mirror_calibration.report.snippets import numbers
from mirror_calibration.report.summary import sigma_text


def answer_html(transforms: Sequence[Transform]) -> list[str]:
    if len(transforms) == 1:
        (only,) = transforms
        return [
            heading(f"{only.child} in {only.parent}"),
            _pose_table(only.pose, only.sigma, only.observed, "not observed"),
            paragraph("The sigmas of the angles are turns about the parent's x, y and z."),
        ]
    rows = [
        [
            t.child + (f" at {t.image}" if t.image else ""),
            t.parent,
            numbers(t.pose.xyz, 4),
            numbers(np.degrees(t.pose.rpy), 2),
            sigma_text(t),
            t.verdict,
        ]
        for t in transforms
    ]
    header = ["frame", "in", "xyz (m)", "rpy (degrees)", "worst sigma", "verdict"]
    return [heading("Poses"), table(header, rows)] if rows else []


def target_html(posed: PosedTarget, result: Result) -> list[str]:
    target, title = posed.target, f"The target {posed.name}".strip()
    if not target.pose:
        why = "This method takes no pose for it." if posed.found else "No pose was given for it."
        return [heading(title), paragraph(why)]
    sigma = (with_ruler(target) if posed.by_hand and not posed.found else target).pose_sigma
    if posed.found:
        known = np.all([transform.observed for transform in result.transforms], axis=0)
        pose, how = _pose_table(target.pose, sigma, known, "not observed"), "Found by this solve."
    else:
        stated = np.repeat([f"pose_sigma.{p}" not in target.missing for p in ("xyz", "rpy")], 3)
        pose = _pose_table(target.pose, sigma, stated | posed.by_hand, "not given")
        how = _how_given(posed)
        if posed.by_hand and not stated.all():
            which = "position's" if stated[3] else "angles'" if stated[0] else "pose's"
            how += f" The {which} sigmas were not given, and are those of measuring by hand."
    return [heading(f"{title} in {posed.parent}"), pose, paragraph(how)]


def _how_given(posed: PosedTarget) -> str:
    typed = posed.target.as_typed
    how = "Given as numbers in the target's file"
    if typed.marks:
        places = typed.marks.marks.places
        listed = "; ".join(f"{name} at {numbers(xyz, 4)}" for name, xyz in places.items())
        how = f"Fitted to the marks that were measured, in metres: {listed}"
    if not typed.pose or typed.pose_frame in ("", posed.parent):
        return f"{how}."
    xyz, rpy = numbers(typed.pose.xyz, 4), numbers(np.degrees(typed.pose.rpy), 2)
    return (
        f"{how}. That was in {typed.pose_frame}, as xyz {xyz} m and rpy {rpy} degrees, and was "
        f"carried over to {posed.parent}."
    )


def _pose_table(pose: Pose, sigma: Floats, known: Mask, otherwise: str) -> str:
    values = [f"{v:.1f} mm" for v in (pose.xyz * 1e3).round(1) + 0.0]  # the sum has no minus zero
    values += [f"{v:.2f}°" for v in np.degrees(pose.rpy).round(2) + 0.0]
    sigmas = [f"{v * 1e3:.2f} mm" for v in sigma[:3]] + [f"{v:.3f}°" for v in np.degrees(sigma[3:])]
    sigmas = np.where(known, np.where(sigma > 0, sigmas, "exact"), otherwise).tolist()
    return table(["", "value", "1 sigma"], zip(AXES, values, sigmas, strict=True))
