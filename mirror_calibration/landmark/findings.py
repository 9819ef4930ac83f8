"""Reasons to doubt a fix, each with its advice."""

from collections.abc import Iterable

import numpy as np

from mirror_calibration.estimation.convergence import convergence_findings
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Ints, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.fix import Fix
from mirror_calibration.landmark.refine import PoseFit

ADVICE = "Move closer, use a larger landmark or more of its features, or fuse several views."
SYMMETRIC = Finding(
    "symmetric_target",
    "The target is symmetric: it looks the same turned, so the answer may be turned "
    "too. Give a rough pose, or use a pattern that has no such symmetry.",
)
_MOST_NOISE = 3e-3  # radians, and no less than 2 px
_MOST_WRONG = 0.4
_MOST_RADIUS_ERROR = 0.05
_MOST_NAMED = 30
_FURTHEST = 200.0  # metres
_AMBIGUOUS = Finding(
    "ambiguous_pose",
    "The pose is ambiguous: another, {turn:.0f} degrees and {shift:.2f} m away, fits about "
    "as well, and the covariance covers both. Move closer, add a feature off the others' "
    "plane, or fuse a second view whose motion is known.",
)
_WRONG_RADIUS = Finding(
    "wrong_circle_size",
    "The circles look {:.2f} times as large as the target file says, so their "
    "size was fitted and the distance rests on their spacing. Measure both again.",
)
_TOO_FAR = Finding(
    "implausible_scale",
    "The scale is implausible: the target is {:.0f} m away. Its sizes are in "
    "metres; check that they were not typed in millimetres or centimetres.",
)
_NO_REDUNDANCY = Finding(
    "too_few_features",
    "The features are the fewest that give a pose, so a wrong one would not show. Add more.",
)
_MANY_OUTLIERS = Finding(
    "many_outliers",
    "Only {} of {} pixels agree with the pose. Check that the features' ids match the target file.",
)
_FEW_INLIERS = Finding(
    "too_few_inliers",
    "Some features were wrong, and too few are left to confirm each other. "
    "Check the features left out, or add more.",
)
_POOR_FIT = Finding(
    "poor_fit",
    "The target's shape does not fit the image: the pixels are {:.1f} px from it. Check "
    "its measurements and the intrinsics.",
)


def fix_findings(fix: Fix, camera: Camera, view: Ints | None = None) -> list[Finding]:
    """`view` is as for `find_fix`."""
    fit, findings = fix.fit, []
    if len(fix.rivals):
        turn = np.degrees(angle_between(fix.rivals.rotation, fit.pose.rotation).max())
        shift = norm(fix.rivals.inverse().xyz - fix.target_T_rig.xyz).max()
        findings.append(_AMBIGUOUS.format(turn=turn, shift=shift))
    findings += _support(fit) + _misfit(fit, camera, view)
    findings += convergence_findings(fit.converged, ADVICE)
    if fit.radius and abs(fit.radius - 1) > _MOST_RADIUS_ERROR:
        findings.append(_WRONG_RADIUS.format(fit.radius))
    if fit.distance > _FURTHEST:
        findings.append(_TOO_FAR.format(fit.distance))
    return findings


def by_code(findings: Iterable[tuple[str, Finding]]) -> list[Finding]:
    """Of (image, finding) pairs, the first finding with each code, naming all that code's images."""
    groups: dict[str, tuple[Finding, list[str]]] = {}
    for image, finding in findings:
        groups.setdefault(finding.code, (finding, []))[1].append(image)
    merged = []
    for finding, images in groups.values():
        more = f" and {len(images) - _MOST_NAMED} more" if len(images) > _MOST_NAMED else ""
        merged.append(finding.amended(before=f"{', '.join(images[:_MOST_NAMED])}{more}:"))
    return merged


def _support(fit: PoseFit) -> list[Finding]:
    if fit.by_feature.stated <= fit.unknowns:
        return [_NO_REDUNDANCY]
    used = np.bincount(fit.rows.group, fit.kept) > 0
    if max(1 - used.mean(), 1 - fit.kept.mean()) > _MOST_WRONG:
        return [_MANY_OUTLIERS.format(fit.kept.sum(), len(fit.kept))]
    spare = fit.by_feature.stated - fit.unknowns
    if not used.all() and (spare < 4 or fit.by_feature.leverage.max() > 0.99):
        return [_FEW_INLIERS]
    return []


def _misfit(fit: PoseFit, camera: Camera, view: Ints | None) -> list[Finding]:
    """Errors between views are the arm's, and show in the covariance."""
    squares, freedom = fit.squares, fit.freedom
    if view is not None:
        views = fit.spread(view)
        squares, freedom = squares - views.shed, freedom + fit.unknowns - views.stated
    noise = np.sqrt(max(squares, 0) / max(freedom, 1))
    within = fit.freedom + fit.unknowns - fit.by_feature.stated
    scatter = np.sqrt(max(fit.squares - fit.by_feature.shed, 0) / within) if within > 10 else np.inf
    if noise < min(max(_MOST_NOISE * camera.focal, 2), max(2 * scatter, 1)):
        return []
    return [_POOR_FIT.format(noise)]
