"""Loose ArUco and AprilTag markers, their corners found where their edges meet."""

import numpy as np

from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    norm,
    transposed,
    unit,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.pnp import estimate_view_poses
from mirror_calibration.model.target import Markers
from mirror_calibration.tracking.aruco import cells_across, side_lengths
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.subpixel import refine_edges

_ALONG_AN_EDGE = np.linspace(0.12, 0.88, 24)


def refine_quads(grey: Image, camera: Camera, quads: Floats, border: float) -> tuple[Floats, Mask]:
    """The corners (N, 4, 2) of dark quads on a light ground, and which are sound.

    `border` is how far the dark reaches inside, as a share of the side. Edges are fitted as planes
    through the lens, so distortion does not bend them.
    """
    corners = quads
    for _ in range(2):
        sides = np.roll(corners, -1, axis=1) - corners
        outward = unit(sides[..., ::-1] * [1, -1])
        outward *= np.sign(dot(outward, corners - corners.mean(axis=1, keepdims=True)))[..., None]
        depth = np.abs(dot(outward, np.roll(sides, 1, axis=1)))
        reach = np.clip(0.7 * border * depth, 1.5, 10)[..., None]
        starts = camera.rays(corners)[:, :, None]
        rays: Floats = starts + _ALONG_AN_EDGE[:, None] * (np.roll(starts, -1, axis=1) - starts)
        points, rise = refine_edges(grey, camera.project(rays), outward[:, :, None], reach)
        rays = camera.rays(points)
        spreads, axes = np.linalg.eigh(transposed(rays) @ rays)
        meeting = unit(cross(np.roll(axes[..., 0], 1, axis=1), axes[..., 0]))
        corners = camera.project(meeting * np.sign(dot(meeting, starts[:, :, 0]))[..., None])
        corners = np.where(np.abs(corners - quads) < 1e3, corners, quads)
    side = side_lengths(quads)
    crooked = camera.focal * np.sqrt(np.abs(spreads[..., 0]) / len(_ALONG_AN_EDGE)).max(axis=1)
    straight = (crooked < 0.5 + 0.005 * side) & ((rise > 0).mean(axis=2) > 0.9).all(axis=1)
    return corners, straight & (norm(corners - quads).max(axis=1) < 3 + 0.1 * side)


def find_marker_sets(
    grey: Image, camera: Camera, pattern: Markers, ids: Ints, quads: Floats, *, mirrored: bool
) -> list[Detection]:
    """Every group of the markers found that fits one pose of the target."""
    known = np.isin(ids, list(pattern.markers))
    if not known.any():
        return []
    quads, sound = refine_quads(grey, camera, quads[known], 1 / cells_across(pattern.dictionary))
    ids, quads = ids[known][sound], quads[sound]
    found = []
    while len(ids):
        together = _largest_group(camera, pattern, ids, quads, mirrored)
        features = [f"{number}:{k}" for number in ids[together].tolist() for k in range(4)]
        sizes = [pattern.markers[number].size for number in ids[together].tolist()]
        scale = float(np.median(side_lengths(quads[together]) / sizes))
        found.append(Detection(features, quads[together].reshape(-1, 2), scale))
        ids, quads = ids[~together], quads[~together]
    return found


def _largest_group(
    camera: Camera, pattern: Markers, ids: Ints, quads: Floats, mirrored: bool
) -> Mask:
    """Poses from pairs of neighbouring markers are tried against all."""
    count, sides = len(ids), side_lengths(quads)
    alone = np.arange(count) == sides.argmax()
    centres = quads.mean(axis=1)
    apart = np.where(ids[:, None] == ids, np.inf, norm(centres[:, None] - centres))
    if not np.isfinite(apart).any():
        return alone
    if not any(marker.target_T_marker.xyz.any() for marker in pattern.markers.values()):
        # Markers that were given no places stand each by itself, as at a building's cameras.
        return sides >= np.where(ids[:, None] == ids, sides, 0).max(axis=1)
    model = np.array([pattern.marker_corners[number] for number in ids.tolist()])
    pairs = np.column_stack([np.arange(count), apart.argmin(axis=1)])
    view = np.repeat(np.arange(count), 8)
    poses = estimate_view_poses(
        camera,
        model[pairs].reshape(-1, 3),
        quads[pairs].reshape(-1, 2),
        view,
        count,
        mirrored=mirrored,
    )
    misses = (
        norm(camera.project(poses.best[:, None, None].apply(model)) - quads).max(axis=2) / sides
    )
    # Generous, since markers are placed with a ruler: this only tells one reflection from another.
    fits = (misses < 0.6) & poses.valid[:, :1]
    best = int((fits * (2 - misses.clip(0, 1))).sum(axis=1).argmax())
    nearest_of_its_id = misses[best] <= np.where(ids[:, None] == ids, misses[best], np.inf).min(
        axis=1
    )
    together = fits[best] & nearest_of_its_id
    return together if together.any() else alone
