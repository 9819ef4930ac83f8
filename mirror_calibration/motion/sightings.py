"""What each view shows of a corner or of a target, in one form for the rest of the method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Poses
from mirror_calibration.estimation.robust import noise_level
from mirror_calibration.estimation.view_poses import estimate_view_poses, view_pose_term
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    group_sums,
    norm,
    times,
    transposed,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, wrap
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.motion.corner import corner_rotations, fit_lines, pixels_across

EDGES = ("a", "b", "c")
_LEAST_POINTS = 4  # three leave up to four poses in every view, which a drive does not tell apart


@dataclass(frozen=True, eq=False)
class Sightings:
    """V views of the *scene*: a frame at the corner's vertex, or at the target's centre.

    Each of `readings` is one way to read the whole drive, as `camera_T_scene` (V, K) with up to K
    rivals a view. Unless `metric`, their positions are only unit rays. `misfit` takes a pose a view
    to residuals in pixels and their Jacobian by that pose; its row i belongs to `view[i]`. `errors`
    takes the poses, and which of those rows were kept, to the error and the fate of every pixel.
    `reduce` takes the poses and moves (P, 2, d) of the modelled pixels to the residuals' (M, k, d).
    """

    camera: Camera
    pixels: Floats
    readings: list[Pose]
    metric: bool
    view: Ints
    misfit: Callable[[Pose], tuple[Floats, Floats]]
    errors: Callable[[Pose, Mask], tuple[Floats, Mask]]
    reduce: Callable[[Pose, Floats], Floats]
    noise: float


def check_target(target: Target) -> None:
    if not isinstance(target.pattern, Corner) and len(target.points) < _LEAST_POINTS:
        raise InputError(
            f"the motion method needs a corner, or {_LEAST_POINTS} points or more, not {len(target.points)}"
        )


def usable_rows(target: Target, observations: Observations) -> Mask:
    """The target's features, in the views that show enough of them."""
    corner = isinstance(target.pattern, Corner)
    wanted = EDGES if corner else list(target.points)
    known = np.isin(observations.feature, wanted)
    if not known.any():
        if not len(known):
            return known
        raise InputError(
            f"feature {str(observations.feature[0])!r} is not in the target, whose ids are "
            + ", ".join(wanted[:3])
            + ", ..." * (len(wanted) > 3)
        )
    view, (names, feature) = factorize(observations.image)[1], factorize(observations.feature)
    _, first, pair = np.unique(view * len(names) + feature, return_index=True, return_inverse=True)
    seen = known[first]
    if corner:
        seen &= np.bincount(pair, norm(observations.pixel - observations.pixel[first][pair])) > 1
    return (
        known & (np.bincount(view[first], seen) >= (len(EDGES) if corner else _LEAST_POINTS))[view]
    )


def sight(camera: Camera, target: Target, rows: Observations, headings: Floats) -> Sightings:
    """`rows` are usable and in time order. `headings` are the odometry's, one a view."""
    view = factorize(rows.image)[1]
    if isinstance(target.pattern, Corner):
        return _sight_corner(camera, rows, view, len(headings))
    return _sight_points(camera, target, rows, view, headings)


def _sight_corner(camera: Camera, rows: Observations, view: Ints, count: int) -> Sightings:
    edge = 3 * view + np.searchsorted(EDGES, rows.feature)
    lines = fit_lines(camera, rows.pixel, edge, 3 * count)
    rotations, vertex = corner_rotations(
        lines.normal.reshape(count, 3, 3), lines.middle.reshape(count, 3, 3)
    )
    levers = lines.levers.reshape(count, 3, 2, 3)

    def planes(poses: Pose) -> tuple[Floats, Floats]:
        normals = cross(poses.xyz[:, None], transposed(poses.rotation))
        length = np.maximum(norm(normals), 1e-12)[..., None]
        return normals / length, length

    def misfit(poses: Pose) -> tuple[Floats, Floats]:
        normals, length = planes(poses)
        residuals = dot(levers, normals[:, :, None])
        by_normal = (levers - residuals[..., None] * normals[:, :, None]) / length[..., None]
        directions = transposed(poses.rotation)[:, :, None]
        by_shift = cross(directions, by_normal)
        by_turn = cross(directions, cross(by_normal, poses.xyz[:, None, None]))
        jacobian = np.concatenate([by_shift, by_turn], axis=-1)
        return residuals.reshape(count, 6), jacobian.reshape(count, 6, 6)

    def errors(poses: Pose, kept: Mask) -> tuple[Floats, Mask]:
        rays, normals = camera.rays(rows.pixel), planes(poses)[0].reshape(-1, 3)[edge]
        gain, across = pixels_across(camera, rays, normals)
        return -(gain * dot(rays, normals))[:, None] * across, lines.kept & kept[view]

    def reduce(poses: Pose, moves: Floats) -> Floats:
        rays = camera.rays(rows.pixel)
        gain, across = pixels_across(camera, rays, planes(poses)[0].reshape(-1, 3)[edge])
        modes = times((lines.levers / dot(lines.levers, lines.levers)[..., None])[edge], rays)
        closer = np.einsum("pi,pid->pd", across * (gain * lines.kept)[:, None], moves)
        return -group_sums(modes[..., None] * closer[:, None], edge, 3 * count).reshape(
            count, 6, -1
        )

    readings = [Pose(rotation, vertex)[:, None] for rotation in rotations]
    return Sightings(
        camera, rows.pixel, readings, False, np.arange(count), misfit, errors, reduce, lines.noise
    )


def _sight_points(
    camera: Camera, target: Target, rows: Observations, view: Ints, headings: Floats
) -> Sightings:
    points = rows.locate(target.points)[0] - np.mean(list(target.points.values()), axis=0)
    found = estimate_view_poses(camera, points, rows.pixel, view, len(headings))
    poses = found.candidates[np.arange(len(headings))[:, None], np.arange(4) * found.valid]
    if symmetries := target.symmetries():
        turns = _consistent_turns(
            found.best.rotation, Pose.stack([Pose.identity(), *symmetries]).rotation, headings
        )
        relabelled = Pose(turns, np.zeros((len(turns), 3)))
        points, poses = relabelled.inverse()[view].apply(points), poses @ relabelled[:, None]
    term = view_pose_term(camera, points, rows.pixel, view)

    def misfit(poses: Pose) -> tuple[Floats, Floats]:
        residuals, (jacobian,) = term.evaluate({"views": Poses(poses)})
        return residuals, jacobian

    def errors(poses: Pose, kept: Mask) -> tuple[Floats, Mask]:
        return misfit(poses)[0], kept

    noise = noise_level(found.residuals, 6 * len(headings))
    return Sightings(camera, rows.pixel, [poses], True, view, misfit, errors, lambda _, m: m, noise)


def _consistent_turns(rotations: Floats, symmetries: Floats, headings: Floats) -> Floats:
    """Per view, the symmetry with which the camera turned as far as the odometry says."""
    chosen = [symmetries[0]]
    for before, now, turn in zip(rotations, rotations[1:], wrap(np.diff(headings)), strict=False):
        angles = angle_between(before @ chosen[-1], now @ symmetries)
        chosen.append(symmetries[np.abs(angles - abs(turn)).argmin()])
    return np.array(chosen)
