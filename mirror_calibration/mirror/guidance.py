"""Where to hold the mirror next."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import Floats, dot, norm, transposed, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import composed_covariance
from mirror_calibration.geometry.reflection import bisector, height, reflect
from mirror_calibration.mirror.calibrate import MirrorCalibration
from mirror_calibration.mirror.equipment import Effects
from mirror_calibration.mirror.problem import CAMERA, Arrangement, mirror_block, mirror_term
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import ReflectedViews
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target

_DISTANCE_FACTORS = (0.75, 1.0, 1.25)  # of the distance that the user began with
_MAX_INCIDENCE = np.radians(55)
_SAMPLED_POINTS = 24


@dataclass(frozen=True, eq=False)
class Goal:
    """Where the target's `points` should appear, and the last mirror's plane, once that is known."""

    pixels: Floats
    points: Floats
    plane: Floats | None = None


def next_goal(
    camera: Camera,
    target: Target,
    views: Observations,
    calibration: MirrorCalibration,
    tolerance: Tolerance,
) -> Goal:
    """The reachable pose that most shrinks the worst axis; without an estimate, the emptiest spot."""
    if calibration.solution and calibration.result.transforms:
        goal = _most_informative(calibration.solution, target, tolerance)
        if goal:
            return goal
    *_, last = seen = views.by_image().values()
    frames = [view.pixel for view in seen]
    points = np.array([target.points[name] for name in last.feature if name in target.points])
    shape = frames[-1] - frames[-1].mean(axis=0)
    spots = _spots(camera, np.abs(shape).max(axis=0) + 0.06 * np.array(camera.size), 3)
    taken = np.array([pixels.mean(axis=0) for pixels in frames])
    return Goal(shape + spots[norm(spots[:, None] - taken).min(axis=1).argmax()], points)


def reachable_planes(
    camera: Camera, before: Floats, normal: Floats | None, distance: float, spots: Floats
) -> Floats:
    """Mirrors near `distance` that show all of the points `before` (N, 3), centred at `spots`.

    `normal` is the points' plane's, if they have one; they are then not shown edge-on.
    """
    centre, rays = before.mean(axis=0), camera.rays(spots)
    # |image|^2 - |centre|^2 = 2 d |image - centre|, solved for the image's range by iteration.
    wanted = distance * np.array(_DISTANCE_FACTORS)[:, None]
    ranges = 2 * wanted + norm(centre)
    for _ in range(20):
        ranges = np.sqrt(centre @ centre + 2 * wanted * norm(ranges[..., None] * rays - centre))
    images = (ranges[..., None] * rays).reshape(-1, 3)
    planes = bisector(centre, images)
    usable = camera.sees(reflect(planes[:, None], before), 15).all(axis=1)
    usable &= (height(planes[:, None], before) < -0.05).all(axis=1)
    usable &= dot(planes[:, :3], unit(images)) > np.cos(_MAX_INCIDENCE)
    if normal is not None:
        shown = normal - 2 * (planes[:, :3] @ normal)[:, None] * planes[:, :3]
        usable &= np.abs(dot(shown, unit(images))) > np.cos(_MAX_INCIDENCE)
    return planes[usable]


def _spots(camera: Camera, margin: Floats, count: int) -> Floats:
    size = np.array(camera.size)
    margin = np.minimum(margin, 0.35 * size)
    grid = np.meshgrid(*np.linspace(margin, size - margin, count).T)
    return np.stack(grid, axis=-1).reshape(-1, 2)


def _most_informative(
    solution: MirrorSolution, target: Target, tolerance: Tolerance
) -> Goal | None:
    camera, arrangement = solution.camera, solution.arrangement
    latest = solution.views.points[solution.views.view == len(solution.views) - 1]
    everything = np.array(list(target.points.values()))
    spreads, axes = np.linalg.eigh(np.cov(everything.T))
    seen_before = arrangement.images(solution.views.mirrors - 1)[-1]
    normal = seen_before.rotation @ axes[:, 0] if spreads[0] < 0.01 * spreads[1] else None
    distance = float(np.median(np.abs(arrangement.planes[:3, -1, 3])))
    spots = _spots(camera, 0.08 * np.array(camera.size), 11)
    for points in (everything, latest):  # a large target may never fit the image whole
        last = reachable_planes(camera, seen_before.apply(points), normal, distance, spots)
        if len(last) > 4:
            break
    else:
        return None
    planes = np.repeat(arrangement.planes[-1:], len(last), axis=0)
    planes[:, -1] = last
    options = Arrangement(arrangement.camera_T_target, planes)

    uncertainty = solution.uncertainty
    gains = _information(solution, options, points) / uncertainty.view_variance
    before = uncertainty.joint
    after = np.linalg.solve(np.eye(len(before)) + before @ gains, before[None])[:, :6, :6]
    in_base = composed_covariance(
        target.parent_T_target, np.zeros((6, 6)), solution.target_T_camera, after
    )
    ratios = np.einsum("nii->ni", in_base) / tolerance.per_axis**2
    best = int((ratios.max(axis=1) + 0.1 * ratios.sum(axis=1)).argmin())
    return Goal(camera.project(options.images()[best].apply(points)), points, last[best])


def _information(solution: MirrorSolution, options: Arrangement, points: Floats) -> Floats:
    """Each view's Fisher information on the camera and the equipment, its last mirror marginalised."""
    sample = points[np.linspace(0, len(points) - 1, min(len(points), _SAMPLED_POINTS)).astype(int)]
    count, mirrors = options.planes.shape[:2]
    view = np.repeat(np.arange(count), len(sample))
    paths = np.repeat(np.arange(count)[:, None], mirrors, axis=1)
    rows = np.tile(sample, (count, 1))
    views = ReflectedViews(
        solution.views.camera,
        [""] * count,
        paths,
        view,
        rows,
        rows[:, :2],
        view,
        np.full(count, np.nan),
    )
    state, term, blocks = options.state(views), mirror_term(views), [CAMERA[0]]
    if equipment := solution.equipment:
        blocks += [block for block, _ in equipment.members]
        state = {block: solution.fit.state[block] for block in blocks} | dict(state)
        term = Effects(equipment.shape, views, state, np.ones(len(view), dtype=bool)).term()
    jacobians = term.evaluate(state)[1]
    stacked = np.dstack(
        [jacobians[term.place(block)] for block in (mirror_block(mirrors - 1), *blocks)]
    )
    stacked = stacked.reshape(count, 2 * len(sample), -1)
    joint = transposed(stacked) @ stacked * len(points) / len(sample)
    return joint[:, 3:, 3:] - joint[:, 3:, :3] @ np.linalg.solve(joint[:, :3, :3], joint[:, :3, 3:])
