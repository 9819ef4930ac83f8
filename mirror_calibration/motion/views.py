"""What each view shows of a corner or of a target, in one form for the rest of the method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.estimation.noise import noise_level
from mirror_calibration.estimation.problem import Linearization, State, Term, with_linear_effect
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
from mirror_calibration.model.target import Corner, Markers, Target
from mirror_calibration.motion.corner import EdgeLines, corner_rotations, fit_lines, pixels_across

EDGES = ("a", "b", "c")
_MIN_POINTS = 4  # three leave up to four poses in every view, which a drive does not tell apart


def scene_to_camera(view: Ints, body: Ints | None = None) -> list[Stage]:
    """Over the blocks `scene` and `bases`, both in the world, and `mount`, the camera in the base."""
    only = only_member(len(view))
    return [
        Rigid("scene", only if body is None else body),
        EulerRigid("bases", view, inverse=True),
        Rigid("mount", only, inverse=True),
    ]


@dataclass(frozen=True, eq=False)
class TargetViews:
    """V views of the *scene*, a frame at the target's centre. Row i of its term is of `view[i]`.

    `loose` markers have no known places, and the scene is then a frame, or *body*, for each. Row i
    is of the target's marker number `markers[marker[i]]`, as it lists them. `sightings` (2, S) are
    the views and the bodies that they show, by body and then by time. Each of `hypotheses` is one
    way to read the whole drive, as `camera_T_scene` (S, K) with up to K PnP candidates a sighting.
    `shape` moves the `points` first.
    """

    camera: Camera
    pixels: Floats
    hypotheses: list[Pose]
    view: Ints
    noise: float
    points: Floats
    sightings: Ints
    markers: Ints
    marker: Ints
    about_markers: Floats  # the points, from their markers' centres
    loose: bool
    shape: Sequence[Stage] = ()
    metric = True

    def term(self, *, free_lens_at: State | None = None) -> Term:
        lens = Lens(self.camera, free=free_lens_at is not None)
        return reprojection_term(self.points, self._stages, lens, self.pixels)

    def in_camera(self, state: State) -> tuple[Floats, Ints]:
        """What each pixel shows, and its view."""
        return carry(state, self.points, self._stages)[0], self.view

    def pixel_jacobian(self, _: State, moves: Floats) -> Floats:
        return moves

    def errors(self, state: State, inliers: Mask) -> tuple[Floats, Mask]:
        """From the inliers of its term: every pixel's error, and whether that is an inlier."""
        term = self.term(free_lens_at=state if INTRINSICS in state else None)
        return term.evaluate(state)[0], inliers

    @property
    def _stages(self) -> list[Stage]:
        return [*self.shape, *scene_to_camera(self.view, self.marker if self.loose else None)]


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
    shape: Sequence[Stage] = ()
    metric = False
    loose = False

    @property
    def sightings(self) -> Ints:
        return np.array([self.view, only_member(len(self.view))])

    @cached_property
    def points(self) -> Floats:
        """The vertex and a point further along, for each edge of each view."""
        ends = np.stack([np.zeros((3, 3)), np.eye(3)], axis=1).reshape(6, 3)
        return np.tile(ends, (len(self.view), 1))

    def term(self, *, free_lens_at: State | None = None) -> Term:
        """A free lens acts to first order, at that state."""
        count, levers = len(self.view), self.lines.levers
        links = [(name, index[::6]) for stage in self._stages for name, index in stage.links]

        def evaluate(state: State) -> Linearization:
            ends, through_stages = carry(state, self.points, self._stages)
            vertex, tip = ends[::2, None], ends[1::2, None]
            normals = cross(vertex, tip)
            residuals = dot(levers, unit(normals))
            by_normal = levers - residuals[..., None] * unit(normals)
            by_normal /= np.maximum(norm(normals), 1e-12)[..., None]
            by_ends = np.stack([cross(tip, by_normal), cross(by_normal, vertex)], axis=1)
            jacobians = through_stages(by_ends.reshape(-1, 2, 3))
            return residuals.reshape(count, 6), [
                (jacobian[::2] + jacobian[1::2]).reshape(count, 6, -1) for jacobian in jacobians
            ]

        term = Term(links, evaluate, name=PIXELS)
        if free_lens_at is None:
            return term
        # At the modelled pixels: at the measured ones, shrinking the image would shrink their noise.
        errors, inliers = self._errors(self.camera, free_lens_at), self.lines.inliers
        rays = self.camera.rays(self.pixels + errors * inliers[:, None])
        width = free_lens_at[INTRINSICS].shape[1] if INTRINSICS in free_lens_at else TESTED
        slopes = self.pixel_jacobian(free_lens_at, self.camera.intrinsics_jacobian(rays, width))
        return with_linear_effect(term, INTRINSICS, slopes)

    def in_camera(self, state: State) -> tuple[Floats, Ints]:
        """The point of its edge that is nearest to each pixel's ray, and its view."""
        ends = carry(state, self.points, self._stages)[0]
        vertex, along = ends[::2][self.edge], (ends[1::2] - ends[::2])[self.edge]
        rays = self.camera.rays(self.pixels)
        across = cross(along, rays)
        reach = dot(cross(rays, vertex), across) / np.maximum(dot(across, across), 1e-6)
        return vertex + reach[:, None] * along, self.edge // 3

    def errors(self, state: State, inliers: Mask) -> tuple[Floats, Mask]:
        camera = self.camera
        if INTRINSICS in state:
            camera = camera.corrected(state[INTRINSICS].value[0])
        return self._errors(camera, state), self.lines.inliers & inliers[self.edge // 3]

    def pixel_jacobian(self, state: State, moves: Floats) -> Floats:
        """How the residuals (V, 6, d) follow moves (P, 2, d) of the modelled pixels."""
        rays, levers = self.camera.rays(self.pixels), self.lines.levers
        gain, across = pixels_across(self.camera, rays, self._normals(state))
        modes = times((levers / dot(levers, levers)[..., None])[self.edge], rays)
        closer = np.einsum("pi,pid->pd", across * (gain * self.lines.inliers)[:, None], moves)
        by_edge = group_sums(modes[..., None] * closer[:, None], self.edge, len(levers))
        return -by_edge.reshape(len(self.view), 6, -1)

    def _errors(self, camera: Camera, state: State) -> Floats:
        rays, normals = camera.rays(self.pixels), self._normals(state)
        gain, across = pixels_across(camera, rays, normals)
        return -(gain * dot(rays, normals))[:, None] * across

    @property
    def _stages(self) -> list[Stage]:
        return [*self.shape, *scene_to_camera(self.view.repeat(6))]

    def _normals(self, state: State) -> Floats:
        """Of the plane through the camera's centre and each pixel's edge."""
        ends = carry(state, self.points, self._stages)[0]
        return unit(cross(ends[::2], ends[1::2]))[self.edge]


SceneViews = TargetViews | CornerViews


def check_target(target: Target) -> None:
    if not isinstance(target.pattern, Corner) and len(target.points) < _MIN_POINTS:
        raise InputError(
            f"the motion method needs a corner, or {_MIN_POINTS} points or more, not {len(target.points)}"
        )


def has_loose_markers(target: Target) -> bool:
    """Whether several markers were listed with no place. No two can really share the origin."""
    markers = target.pattern.markers.values() if isinstance(target.pattern, Markers) else ()
    return sum(not marker.target_T_marker.xyz.any() for marker in markers) > 1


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
    if has_loose_markers(target):  # each must be seen whole
        marker = factorize([name.partition(":")[0] for name in observations.feature.tolist()])[1]
        view = np.unique(view * (marker.max() + 1) + marker, return_inverse=True)[1]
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
    points, loose = rows.locate(target.points)[0], has_loose_markers(target)
    every = np.array(list(target.points.values()))
    markers, marker, centres = np.zeros(0, np.intp), only_member(len(view)), every.mean(axis=0)
    if isinstance(target.pattern, Markers):
        listed = {name: index // 4 for index, name in enumerate(target.points)}
        markers, marker = np.unique([listed[name] for name in rows.feature], return_inverse=True)
        centres = every.reshape(-1, 4, 3).mean(axis=1)[markers[marker]]
    about_markers = points - centres
    points = about_markers if loose else points - every.mean(axis=0)
    pairs, sighting = np.unique(loose * marker * len(headings) + view, return_inverse=True)
    found = estimate_view_poses(camera, points, rows.pixel, sighting, len(pairs))
    poses = found.candidates[np.arange(len(pairs))[:, None], np.where(found.valid, np.arange(4), 0)]
    if symmetries := target.symmetries():
        options = Pose.stack([Pose.identity(), *symmetries]).rotation
        turns = _consistent_turns(found.best.rotation, options, headings)
        relabelled = Pose(turns, np.zeros((len(turns), 3)))
        points, poses = relabelled.inverse()[view].apply(points), poses @ relabelled[:, None]
    noise = noise_level(found.residuals, 6 * len(pairs))
    sightings = np.array(np.divmod(pairs, len(headings))[::-1])
    return TargetViews(
        camera,
        rows.pixel,
        [poses],
        view,
        noise,
        points,
        sightings,
        markers,
        marker,
        about_markers,
        loose,
    )


def _consistent_turns(rotations: Floats, symmetries: Floats, headings: Floats) -> Floats:
    """Per view, the symmetry with which the camera turned as far as the odometry says."""
    chosen = [symmetries[0]]
    for before, now, turn in zip(rotations, rotations[1:], wrap(np.diff(headings)), strict=False):
        angles = angle_between(before @ chosen[-1], now @ symmetries)
        chosen.append(symmetries[np.abs(angles - abs(turn)).argmin()])
    return np.array(chosen)
