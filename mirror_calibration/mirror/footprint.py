"""A cloud of the body in the base frame, and its outline on the floor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.pose import Pose, align
from mirror_calibration.model.target import Target

_MAX_CORNERS = 16
_MAX_GAP = np.radians(90)  # of bearings: more is a whole side of the robot
_MAX_RELATIVE_MISFIT = 0.02  # of the picks' spread; careful picking does better
_NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class Alignment:
    """`base_T_cloud.apply(scale * points)` are in the base frame; `rms` is at the fiducials."""

    base_T_cloud: Pose
    scale: float
    rms: float
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Footprint:
    """A convex polygon (N, 2), anticlockwise, that holds the cloud."""

    polygon: Floats
    warnings: list[str]


def align_cloud(target: Target, picked: Mapping[str, Floats]) -> Alignment:
    """Umeyama's similarity (PAMI 13, 1991), from three or more of the target's points as picked."""
    if unknown := [name for name in picked if name not in target.points]:
        raise InputError(f"feature {unknown[0]!r} is not a point of the target")
    in_cloud = np.array(list(picked.values()))
    in_base = target.parent_T_target.apply(np.array([target.points[name] for name in picked]))
    for points in (in_cloud, in_base):
        spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if len(points) < 3 or spreads[1] <= 0.01 * spreads[0]:
            raise InputError("pick at least 3 points of the target that are not on one line")
    pose, scale = align(in_cloud, in_base, scaled=True)
    rms = float(np.sqrt(np.mean(norm(pose.apply(scale * in_cloud) - in_base) ** 2)))
    poor = rms > _MAX_RELATIVE_MISFIT * spreads[0] / np.sqrt(len(in_base))
    warning = f"The picked points miss the target's by {rms * 1e3:.1f} mm RMS: check their ids."
    return Alignment(pose, float(scale), rms, [warning] if poor else [])


def footprint(points: Floats, radius: float = 2.0, floor: float = -np.inf) -> Footprint:
    """Of the points above `floor` and within `radius` of the base's z axis, strays left out."""
    points = points[(points[:, 2] > floor) & (norm(points[:, :2]) < radius)]
    if len(points) > 10 * _NEIGHBOURS:
        gaps = cKDTree(points).query(points, [_NEIGHBOURS + 1])[0][:, 0]
        points = points[gaps <= max(5 * float(np.median(gaps)), 0.01)]
    try:
        corners = points[ConvexHull(points[:, :2]).vertices, :2]
    except (QhullError, ValueError):
        raise UndeterminedError(
            Finding(
                "unobservable", f"The {len(points)} points of the body span no area on the floor."
            )
        ) from None
    bearings = np.sort(np.arctan2(points[:, 1], points[:, 0]))
    gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
    warnings = []
    if gaps.max() > _MAX_GAP:
        middle = np.degrees(bearings[gaps.argmax()] + gaps.max() / 2) % 360
        warnings.append(
            f"The cloud covers one side only: {np.degrees(gaps.max()):.0f} degrees around the "
            f"bearing {middle:.0f} have no points, so the robot is larger than this footprint. Add "
            "the other sides by hand, or use a scan of the whole robot."
        )
    return Footprint(corners if len(corners) <= _MAX_CORNERS else _enclosing(corners), warnings)


def _enclosing(corners: Floats) -> Floats:
    """Fewer corners, erring outwards: where the hull's tangents in fixed directions cross."""
    angles = np.linspace(0, 2 * np.pi, _MAX_CORNERS, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    lines = np.column_stack([normals, (corners @ normals.T).max(axis=0)])
    pairs = np.stack([lines, np.roll(lines, -1, axis=0)], axis=1)
    crossings = np.linalg.solve(pairs[..., :2], pairs[..., 2:])[..., 0]
    return crossings[norm(crossings - np.roll(crossings, 1, axis=0)) > 1e-6]
