"""What each view shows of a corner or of a target, in one form for the rest of the method."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.estimation.noise import noise_level
from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    group_sums,
    norm,
    times,
    unit,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, wrap
from mirror_calibration.measurement.chain import (
    INTRINSICS,
    PIXELS,
    Lens,
    Stage,
    carry,
    only_member,
    reprojection_term,
)
from mirror_calibration.measurement.intrinsics import TESTED
from mirror_calibration.measurement.pnp import estimate_view_poses
from mirror_calibration.measurement.stages import EulerRigid, Rigid
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.motion.corner import EdgeLines, corner_rotations, fit_lines, pixels_across

EDGES = ("a", "b", "c")
_MIN_POINTS = 4  # three leave up to four poses in every view, which a drive does not tell apart


def scene_to_camera(view: Ints) -> list[Stage]:
    """Over the blocks `scene` and `bases`, both in the world, and `mount`, the camera in the base."""
    only = only_member(len(view))
    return [
        Rigid("scene", only),
        EulerRigid("bases", view, inverse=True),
        Rigid("mount", only, inverse=True),
    ]


@dataclass(frozen=True, eq=False)
class TargetViews:
    """V views of the *scene*, a frame at the target's centre. Row i of its term is of `view[i]`.

    Each of `hypotheses` is one way to read the whole drive, as `camera_T_scene` (V, K) with up to K
    PnP candidates a view.
    """

    camera: Camera
    pixels: Floats
    hypotheses: list[Pose]
    view: Ints
    noise: float
    points: Floats
    metric = True

    def term(self, *, free_lens_at: State | None = None) -> Term:
        lens = Lens(self.camera, free=free_lens_at is not None)
        return reprojection_term(self.points, scene_to_camera(self.view), lens, self.pixels)

    def errors(self, state: State, inliers: Mask) -> tuple[Floats, Mask]:
        """From the inliers of its term: every pixel's error, and whether that is an inlier."""
        return self.term().evaluate(state)[0], inliers


@dataclass(frozen=True, eq=False)
class CornerViews:
    """As `TargetViews`, of a frame at a corner's vertex. The hypotheses' positions are unit rays.

    A view's row holds two numbers an edge, whose squares sum as its pixels' distances would.
    Pixel i lies on `edge[i]` of the `lines`, of which each view has three.
    """

    camera: Camera
    pixels: Floats
    hypotheses: list[Pose]
    view: Ints
    noise: float
    lines: EdgeLines
    edge: Ints
    metric = False

    def term(self, *, free_lens_at: State | None = None) -> Term:
        """A free lens acts to first order, at that state."""
        count, levers = len(self.view), self.lines.levers
        links = [link for stage in scene_to_camera(self.view) for link in stage.links]

        def evaluate(state: State) -> Linearization:
            ends, through_stages = carry(state, *self._edge_ends())
            vertex, tip = ends[::2, None], ends[1::2, None]
            normals = cross(vertex, tip)
            residuals = dot(levers, unit(normals))
            by_normal = levers - residuals[..., None] * unit(normals)
            by_normal /= np.maximum(norm(normals), 1e-12)[..., None]
            by_ends = np.stack([cross(tip, by_normal), cross(by_normal, vertex)], axis=1)
            jacobians = through_stages(by_ends.reshape(-1, 2, 3))
            return residuals.reshape(count, 6), [
                (jacobian[::2] + jacobian[1::2]).reshape(count, 6, 6) for jacobian in jacobians
            ]

        if free_lens_at is None:
            return Term(links, evaluate, name=PIXELS)
        # At the modelled pixels: at the measured ones, shrinking the image would shrink their noise.
        errors, inliers = self.errors(free_lens_at, np.ones(count, dtype=bool))
        rays = self.camera.rays(self.pixels + errors * inliers[:, None])
        slopes = self.pixel_jacobian(free_lens_at, self.camera.intrinsics_jacobian(rays, TESTED))

        def with_lens(state: State) -> Linearization:
            residuals, jacobians = evaluate(state)
            return residuals + slopes @ state[INTRINSICS].value[0], [*jacobians, slopes]

        return Term([*links, (INTRINSICS, only_member(count))], with_lens, name=PIXELS)

    def errors(self, state: State, inliers: Mask) -> tuple[Floats, Mask]:
        rays, normals = self.camera.rays(self.pixels), self._normals(state)
        gain, across = pixels_across(self.camera, rays, normals)
        errors = -(gain * dot(rays, normals))[:, None] * across
        return errors, self.lines.inliers & inliers[self.edge // 3]

    def pixel_jacobian(self, state: State, moves: Floats) -> Floats:
        """How the residuals (V, 6, d) follow moves (P, 2, d) of the modelled pixels."""
        rays, levers = self.camera.rays(self.pixels), self.lines.levers
        gain, across = pixels_across(self.camera, rays, self._normals(state))
        modes = times((levers / dot(levers, levers)[..., None])[self.edge], rays)
        closer = np.einsum("pi,pid->pd", across * (gain * self.lines.inliers)[:, None], moves)
        by_edge = group_sums(modes[..., None] * closer[:, None], self.edge, len(levers))
        return -by_edge.reshape(len(self.view), 6, -1)

    def _edge_ends(self) -> tuple[Floats, list[Stage]]:
        """The vertex and a point further along, for each edge of each view."""
        ends = np.stack([np.zeros((3, 3)), np.eye(3)], axis=1).reshape(6, 3)
        return np.tile(ends, (len(self.view), 1)), scene_to_camera(self.view.repeat(6))

    def _normals(self, state: State) -> Floats:
        """Of the plane through the camera's centre and each pixel's edge."""
        ends = carry(state, *self._edge_ends())[0]
        return unit(cross(ends[::2], ends[1::2]))[self.edge]


SceneViews = TargetViews | CornerViews


def check_target(target: Target) -> None:
    if not isinstance(target.pattern, Corner) and len(target.points) < _MIN_POINTS:
        raise InputError(
            f"the motion method needs a corner, or {_MIN_POINTS} points or more, not {len(target.points)}"
        )


def usable_rows(target: Target, observations: Observations) -> Mask:
    """The target's features, in the views that show enough of them."""
    corner = isinstance(target.pattern, Corner)
    wanted = EDGES if corner else list(target.points)
    known = np.isin(observations.feature, wanted)
    if not len(known):
        return known
    if not known.any():
        raise InputError(
            f"feature {str(observations.feature[0])!r} is not in the target, whose ids are "
            + shortlist(wanted, 3)
        )
    view = factorize(observations.image)[1]
    names, feature = factorize(observations.feature)
    _, first, pair = np.unique(view * len(names) + feature, return_index=True, return_inverse=True)
    seen = known[first]
    if corner:
        seen &= np.bincount(pair, norm(observations.pixel - observations.pixel[first][pair])) > 1
    return known & (np.bincount(view[first], seen) >= (len(EDGES) if corner else _MIN_POINTS))[view]


def scene_views(camera: Camera, target: Target, rows: Observations, headings: Floats) -> SceneViews:
    """`rows` are usable and in time order. `headings` are the odometry's, one a view."""
    view = factorize(rows.image)[1]
    if isinstance(target.pattern, Corner):
        return _corner_views(camera, rows, view, len(headings))
    return _target_views(camera, target, rows, view, headings)


def _corner_views(camera: Camera, rows: Observations, view: Ints, count: int) -> SceneViews:
    edge = 3 * view + np.searchsorted(EDGES, rows.feature)
    lines = fit_lines(camera, rows.pixel, edge, 3 * count)
    rotations, vertex = corner_rotations(
        lines.normal.reshape(count, 3, 3), lines.middle.reshape(count, 3, 3)
    )
    hypotheses = [Pose(rotation, vertex)[:, None] for rotation in rotations]
    return CornerViews(camera, rows.pixel, hypotheses, np.arange(count), lines.noise, lines, edge)


def _target_views(
    camera: Camera, target: Target, rows: Observations, view: Ints, headings: Floats
) -> SceneViews:
    points = rows.locate(target.points)[0] - np.mean(list(target.points.values()), axis=0)
    found = estimate_view_poses(camera, points, rows.pixel, view, len(headings))
    poses = found.candidates[
        np.arange(len(headings))[:, None], np.where(found.valid, np.arange(4), 0)
    ]
    if symmetries := target.symmetries():
        options = Pose.stack([Pose.identity(), *symmetries]).rotation
        turns = _consistent_turns(found.best.rotation, options, headings)
        relabelled = Pose(turns, np.zeros((len(turns), 3)))
        points, poses = relabelled.inverse()[view].apply(points), poses @ relabelled[:, None]
    noise = noise_level(found.residuals, 6 * len(headings))
    return TargetViews(camera, rows.pixel, [poses], view, noise, points)


def _consistent_turns(rotations: Floats, symmetries: Floats, headings: Floats) -> Floats:
    """Per view, the symmetry with which the camera turned as far as the odometry says."""
    chosen = [symmetries[0]]
    for before, now, turn in zip(rotations, rotations[1:], wrap(np.diff(headings)), strict=False):
        angles = angle_between(before @ chosen[-1], now @ symmetries)
        chosen.append(symmetries[np.abs(angles - abs(turn)).argmin()])
    return np.array(chosen)
