"""The initial estimate from views: their poses, levelled, are the camera's path."""

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    dot,
    group_medians,
    group_sums,
    norm,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath, levelling, on_floor
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.motion.degeneracy import check_drive
from mirror_calibration.motion.initialize import MotionEstimate, initial_estimate
from mirror_calibration.motion.views import SceneViews

_MIN_ELEVATION = 0.2  # radians; a vertex nearer the horizon hardly shows its distance
_LEVEL_VERTEX = (
    "The corner's vertex is nearly level with the camera, which has the same effect: choose one well "
    "above or below it."
)


def estimate_from_views(
    views: SceneViews, odometry: Odometry, stamps: Floats, offset: float, *, ideal: bool = False
) -> dict[int, tuple[MotionEstimate, Pose]]:
    """For each hypothesis that the drive supports, the estimate, whose path is by sighting, and the
    first body's `world_T_scene` in its units. Raises UndeterminedError if it supports none."""
    found = [_estimate(views, h, odometry, stamps, offset, ideal) for h in views.hypotheses]
    best = max((initial for initial, _ in found), key=lambda initial: initial.evidence.strength)
    reported = odometry.path(stamps, corrections(offset=offset))
    check_drive(best.evidence, reported, _advice(views, best))
    least = best.evidence.strength / 4
    return {index: each for index, each in enumerate(found) if each[0].evidence.strength >= least}


def steadiest_axis(
    rotations: Floats, rough: Floats, body: Ints | None = None
) -> tuple[Floats, Floats, Ints]:
    """From PnP candidates for `camera_R_scene` (S, K), each of some `body`: the axis of turning in
    the camera's frame, signed like the `rough` one, that in each body's (B, 3), and the candidate
    that agrees best in each sighting."""
    body = np.zeros(len(rotations), dtype=np.intp) if body is None else body
    up, count = rough, int(body.max()) + 1
    parts = (rough @ rotations[:, 0]).T
    scene_up = unit(np.column_stack([group_medians(part, body, count) for part in parts]))
    for leeway in np.geomspace(0.05, 1e-4, 6):
        errors = norm(times(rotations, scene_up[body, None]) - up)
        chosen, error = errors.argmin(axis=1), errors.min(axis=1)
        weights = (1 + np.square(error / (CAUCHY_SIGMAS * np.median(error) + leeway))) ** -2.0
        weighted = weights[:, None, None] * rotations[np.arange(len(chosen)), chosen]
        sums = group_sums(weighted, body, count) / np.bincount(body, weights)[:, None, None] ** 0.5
        up = np.linalg.eigh((sums @ transposed(sums)).sum(axis=0))[1][:, -1]
        up = np.copysign(1, dot(up, rough)) * up
        scene_up = unit(up @ sums)
    return up, scene_up, chosen


def _estimate(
    views: SceneViews,
    hypothesis: Pose,
    odometry: Odometry,
    stamps: Floats,
    offset: float,
    ideal: bool,
) -> tuple[MotionEstimate, Pose]:
    view, body = views.sightings

    def levelled(axis: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        up, scene_up, chosen = steadiest_axis(hypothesis.rotation, axis, body)
        seen, level = hypothesis[np.arange(len(view)), chosen], levelling(up)
        points = seen.xyz @ level.T
        if not views.metric:  # the vertex is equally far above or below the camera in every view
            points = points / np.maximum(np.abs(points[:, 2:]), 0.01)
        world_R_scene = np.array([levelling(each) for each in scene_up])
        heading = np.angle(on_floor(times(world_R_scene[body], level[0] @ seen.rotation)))
        return level, world_R_scene[0], points, heading

    def flatten(axis: Floats) -> tuple[Floats, FloorPath]:
        level, _, points, heading = levelled(axis)
        return level, FloorPath(-np.exp(1j * heading) * on_floor(points), heading)

    rotations = transposed(hypothesis.rotation[:, 0])
    initial = initial_estimate(
        odometry, stamps[view], rotations, flatten, offset, ideal=ideal, frame=body
    )
    _, world_R_scene, points, _ = levelled(initial.mount.rotation[2])
    height = initial.scale * np.median(points[body == 0, 2])
    return initial, Pose(world_R_scene, np.array([0, 0, height]))


def _advice(views: SceneViews, initial: MotionEstimate) -> str:
    """What else makes the camera's steps too noisy to agree with any odometry."""
    if views.metric:
        return "A target that is small in the image has the same effect: drive closer."
    elevation = np.median(views.hypotheses[0].xyz[:, 0] @ initial.mount.rotation[2])
    return _LEVEL_VERTEX if abs(elevation) < _MIN_ELEVATION else ""
