"""What refuses a pose, and what casts doubt on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.estimation.convergence import convergence_findings, is_stationary
from mirror_calibration.estimation.significance import CERTAIN, is_significant
from mirror_calibration.estimation.verdict import Tolerance, format_direction
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import dot, norm, times, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.estimate import FREE_TO_SLIDE, PoseEstimate
from mirror_calibration.landmark.linkage import TURN_PER_SHIFT, Linkage
from mirror_calibration.landmark.refine import PoseFit
from mirror_calibration.measurement.feature_rows import CIRCLE

ADVICE = "Move closer, use a larger landmark or more of its features, or fuse several views."
SYMMETRIC = Finding(
    "symmetric_target",
    "The target is symmetric: it looks the same turned, so the answer may be turned "
    "too. Give a rough pose, or use a pattern that has no such symmetry.",
)
_MAX_NOISE = 3e-3  # radians, and no less than 2 px: beyond any detector's own
_MAX_OUTLIER_SHARE = 0.4  # near half, the outliers may be the ones that are right
_MAX_RADIUS_ERROR = 0.05  # ink and blur account for less
_MIN_REDUNDANCY = 4  # numbers beyond the unknowns: two points, so that each checks the other
_MAX_LEVERAGE = 0.99  # past it, no other feature checks this one
_MAX_DISTANCE = 200.0  # metres; a target in millimetres comes out further
_FREE_SIGMA = np.pi  # radians, or times the distance: with such a sigma a direction is free
_FREE_TO_TURN = Finding(
    "free_to_turn",
    "The camera is free to turn about the axis {} in the target's frame: one circle, circles on "
    "one axis or points on one line cannot fix that turn. Add a feature off the axis.",
)
_ONE_PLACE = "The circle's own place is known, and is in the result's details."
_TWO_PLACES = (
    "The circle's own place is ambiguous too: the two that fit are in the result's details, and "
    "a second view whose motion is known would choose."
)
_SEVERAL_EXACT = Finding(
    "ambiguous_pose",
    "The features allow {} poses that fit exactly, so the pose is ambiguous. Add a feature, or "
    "fuse a second view whose motion is known.",
)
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
_LOOSE_HAND = Finding(
    "inconsistent_poses",
    "The views disagree with the hand's poses by about {:.0f} mm or {:.1f} degrees each. Check those "
    "(the hand in the base, each with its own image) and the camera's pose in the hand.",
)
_WRONG_MOUNT = Finding(
    "inconsistent_poses",
    "The views fit only if the camera's pose on the robot is much further off than its sigma allows. "
    "Calibrate that again, or say in camera_pose_sigma how well it is known.",
)
_POOR_FIT = Finding(
    "poor_fit",
    "The target's shape does not fit the image: the pixels are {:.1f} px from it. Check "
    "its measurements and the intrinsics.",
)


def refusal(estimate: PoseEstimate) -> tuple[Finding | None, list[dict[str, Any]]]:
    """Why the estimate is no answer, if it is none; and where a lone circle is, if that is known."""
    fit = estimate.fit
    scale = np.repeat([1 / fit.distance, 1.0], 3)
    values, vectors = np.linalg.eigh(
        estimate.variance * fit.inverse[:6, :6] * np.outer(scale, scale)
    )
    if values[-1] < _FREE_SIGMA**2:
        exact = len(estimate.alternatives) and fit.dof <= 0
        return _SEVERAL_EXACT.format(len(estimate.alternatives) + 1) if exact else None, []
    shift, turn = vectors[:, -1].reshape(2, 3) @ fit.pose.rotation
    free, direction = (_FREE_TO_TURN, turn) if norm(turn) > 0.1 else (FREE_TO_SLIDE, shift)
    free = free.format(format_direction(unit(direction)))
    if places := _circle_places(estimate):
        free = free.amended(after=_TWO_PLACES if len(places) > 1 else _ONE_PLACE)
    return free, places


def pose_findings(estimate: PoseEstimate, camera: Camera) -> list[Finding]:
    fit, findings = estimate.fit, []
    if len(estimate.alternatives):
        turn = np.degrees(angle_between(estimate.alternatives.rotation, fit.pose.rotation).max())
        shift = norm(estimate.alternatives.inverse().xyz - estimate.target_T_rig.xyz).max()
        findings.append(_AMBIGUOUS.format(turn=turn, shift=shift))
    findings += _support(fit) + _misfit(estimate, camera)
    findings += convergence_findings(
        is_stationary(fit.gauss_newton_reduction, fit.noise**2), ADVICE
    )
    if fit.radius and abs(fit.radius - 1) > _MAX_RADIUS_ERROR:
        findings.append(_WRONG_RADIUS.format(fit.radius))
    if fit.distance > _MAX_DISTANCE:
        findings.append(_TOO_FAR.format(fit.distance))
    return findings


def linkage_findings(linkage: Linkage, chain: Chain, tolerance: Tolerance) -> list[Finding]:
    """Odometry may drift by any amount, which the covariance has."""
    turn = TURN_PER_SHIFT * linkage.level
    if not chain.drives and (linkage.level > tolerance.position or turn > tolerance.rotation):
        return [_LOOSE_HAND.format(linkage.level * 1e3, np.degrees(turn))]
    return [_WRONG_MOUNT] if is_significant(linkage.mount_chi_square, 6, CERTAIN) else []


def by_code(findings: Iterable[tuple[str, Finding]]) -> list[Finding]:
    """Of (image, finding) pairs, the first finding with each code, after some of that code's images."""
    groups: dict[str, tuple[Finding, list[str]]] = {}
    for image, finding in findings:
        groups.setdefault(finding.code, (finding, []))[1].append(image)
    return [finding.amended(before=f"{shortlist(images)}:") for finding, images in groups.values()]


def _circle_places(estimate: PoseEstimate) -> list[dict[str, Any]]:
    """In the rig's frame, with the normal towards the camera; none unless all rows are on circles."""
    rows = estimate.fit.rows[estimate.fit.inliers]
    if (rows.kind != CIRCLE).any():
        return []
    poses = Pose.concatenate([estimate.fit.pose[None], estimate.alternatives])
    centres, normals = poses.apply(rows.anchor[0]), times(poses.rotation, rows.axis[0])
    normals = normals * np.sign(dot(normals, rows.origin[0] - centres))[:, None]
    repeated = np.triu(normals @ normals.T > np.cos(0.02), 1).any(axis=0)
    return [
        {"center": centre.tolist(), "normal": normal.tolist()}
        for centre, normal in zip(centres[~repeated], normals[~repeated], strict=True)
    ]


def _support(fit: PoseFit) -> list[Finding]:
    redundancy = fit.by_feature.rank - fit.unknowns
    if redundancy <= 0:
        return [_NO_REDUNDANCY]
    used = np.bincount(fit.rows.group, fit.inliers) > 0
    if max(1 - used.mean(), 1 - fit.inliers.mean()) > _MAX_OUTLIER_SHARE:
        return [_MANY_OUTLIERS.format(fit.inliers.sum(), len(fit.inliers))]
    unchecked = redundancy < _MIN_REDUNDANCY or fit.by_feature.leverage.max() > _MAX_LEVERAGE
    return [_FEW_INLIERS] if unchecked and not used.all() else []


def _misfit(estimate: PoseEstimate, camera: Camera) -> list[Finding]:
    """Errors between views are the arm's, and show in the covariance."""
    fit = estimate.fit
    cost, dof = fit.cost, fit.dof
    if estimate.view is not None:
        views = fit.effects(estimate.view)
        cost, dof = cost - views.cost_reduction, dof + fit.unknowns - views.rank
    noise = np.sqrt(max(cost, 0) / max(dof, 1))
    limit = min(
        max(_MAX_NOISE * camera.focal, 2),
        max(2 * (np.inf if fit.scatter is None else fit.scatter), 1),
    )
    return [] if noise < limit else [_POOR_FIT.format(noise)]
