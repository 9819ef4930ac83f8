"""Points of the robot's body, triangulated between views and refined with everything else."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.noise import OneLevel
from mirror_calibration.estimation.problem import Linearization, State, Term, Vectors
from mirror_calibration.estimation.robust import solve_robustly
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    group_medians,
    group_sums,
    norm,
    times,
    transposed,
)
from mirror_calibration.geometry.reflection import height
from mirror_calibration.geometry.triangulation import triangulate
from mirror_calibration.measurement.chain import PIXELS
from mirror_calibration.mirror.equipment import Effects
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import ReflectedViews
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Target

# Whatever touches a mirror (its frame, the hand) is no part of the body.
_MIRROR_CLEARANCE = 0.03
_MIN_INLIER_SHARE = 0.6  # of its rays; a point of the room agrees with fewer
# A point whose sigma is more than this share of its distance from the camera is not placed.
_MAX_RELATIVE_SIGMA = 0.05
# With less redundancy the target alone leaves the pose so rough that good rays seem to miss, and a few
# points of the body improve it even if they are poorly placed themselves.
_MIN_DOF_ALONE = 20
# With the equipment free, a row costs six times as much, and more points hardly improve the pose.
_MAX_JOINT_POINTS = 120


def reconstruct_body(
    solution: MirrorSolution, observations: Observations, target: Target, radius: float
) -> tuple[MirrorSolution, dict[str, Floats]]:
    """The joint solution, and the points that the target lacks, in the target's frame."""
    known = solution.views
    index = {name: view for view, name in enumerate(known.names)}
    images, image = factorize(observations.image)
    view = np.array([index.get(name, -1) for name in images])[image]
    rows = np.flatnonzero(~observations.locate(target.points)[1] & (view >= 0))
    if not len(rows):
        return solution, {}
    names, point = factorize(observations.feature[rows])
    points = _triangulate(solution, view[rows], observations.pixel[rows], point, len(names))
    rays = np.bincount(point)
    alive = (rays >= 2) & on_body(solution, points, view[rows], point, 1.2 * radius, known.centre)

    # The target's own points join the block as fixed members, so that one term serves all rows.
    fiducials, fiducial = np.unique(known.points, axis=0, return_inverse=True)
    is_fiducial = np.arange(len(names) + len(fiducials)) >= len(names)
    state: State = {**solution.fit.state, "points": Vectors(np.vstack([points, fiducials]))}
    scarce = solution.fit.dof < _MIN_DOF_ALONE and len(rows) <= len(known.view)
    least = solution.uncertainty.noise * (1.0 if scarce else 0.5)
    later = np.zeros_like(alive)
    if solution.equipment:
        least = solution.pixel_weight**-0.5  # its priors were weighed against pixels of this noise
        later[np.argsort(np.where(alive, -rays, 0), kind="stable")[_MAX_JOINT_POINTS:]] = True
    alive, later = alive & ~later, alive & later

    def showing(chosen: Mask) -> tuple[ReflectedViews, Ints, Mask]:
        """The target's rows and those of some points: as views, their members, and which are used."""
        use = chosen[point]
        members = np.concatenate([len(names) + fiducial.ravel(), point[use]])
        source = np.concatenate([known.source, rows[use]])
        views = replace(known, view=view[source], pixels=observations.pixel[source], source=source)
        views = replace(views, points=state["points"].value[members])
        return views, members, np.concatenate([solution.inliers, np.ones(use.sum(), dtype=bool)])

    def placed_by(fit: Fit, chosen: Mask) -> Mask:
        inliers = fit.term(PIXELS).used[len(known.view) :]
        placed = np.bincount(point[chosen[point]], inliers, len(names)) >= min_inliers(rays)
        placed &= scarce | _well_placed(joint, fit, len(names))
        found = fit.state["points"].value[: len(names)]
        return placed & on_body(joint, found, view[rows], point, radius, known.centre)

    for _ in range(4):
        if not alive.any():
            return solution, {}
        views, members, used = showing(alive)
        joint = MirrorSolution.of_points(
            views,
            state,
            members,
            is_fiducial[:, None],
            used,
            least,
            solution.equipment,
            plain_first=scarce,
        )
        state = joint.fit.state
        placed = placed_by(joint.fit, alive)
        if placed[alive].all():
            break
        alive &= placed
    if later.any():
        fit = _structure_only(joint, *showing(later), is_fiducial, least)
        state, alive = fit.state, alive | placed_by(fit, later)
    return joint, {name: state["points"].value[i] for i, name in enumerate(names) if alive[i]}


def _structure_only(
    joint: MirrorSolution,
    views: ReflectedViews,
    members: Ints,
    used: Mask,
    is_fiducial: Mask,
    least: float,
) -> Fit:
    """Further points, with the camera, the mirrors and the equipment as they are."""
    assert joint.equipment
    printed, held = is_fiducial[members], joint.fit.state
    whole = Effects(joint.equipment.shape, views, held, printed).term(members)

    def evaluate(state: State) -> Linearization:
        residuals, jacobians = whole.evaluate({**held, **state})
        return residuals, [jacobians[whole.place("points")]]

    term = Term([("points", members)], evaluate, np.where(printed, 0.0, used), name=PIXELS)
    state = {"points": held["points"]}
    return solve_robustly(state, [term], {PIXELS: OneLevel.at(state, term, least)}).fit


def min_inliers(rays: Ints) -> Floats:
    """Two rays often meet by chance, so they count only where there are no others."""
    return np.maximum(np.clip(rays, 2, 3), _MIN_INLIER_SHARE * rays)


def _triangulate(
    solution: MirrorSolution, view: Ints, pixels: Floats, point: Ints, count: int
) -> Floats:
    """From all of a point's rays, or from a random pair, by least median of squares."""
    eyes = solution.arrangement.images().inverse()[view]
    rays = times(eyes.rotation, solution.camera.rays(pixels))

    def misses(points: Floats) -> Floats:
        arms = points[point] - eyes.xyz
        return group_medians(np.arctan2(norm(cross(arms, rays)), dot(arms, rays)), point, count)

    best = triangulate(eyes.xyz, rays, point, count)
    least, rng = misses(best), np.random.default_rng(0)
    for _ in range(8):
        order = np.lexsort((rng.random(len(point)), point))
        pairs = order[np.arange(len(point)) - np.searchsorted(point[order], point[order]) < 2]
        trial = triangulate(eyes.xyz[pairs], rays[pairs], point[pairs], count)
        miss = misses(trial)
        better = (miss < least / 2) & (np.bincount(point) > 3)
        best[better], least[better] = trial[better], miss[better]
    return best


def on_body(
    solution: MirrorSolution, points: Floats, view: Ints, point: Ints, radius: float, anchor: Floats
) -> Mask:
    """Near the camera or a known point of the body, and well in front of every mirror that showed it."""
    arrangement = solution.arrangement
    camera_xyz = solution.target_T_camera.xyz
    near = np.minimum(norm(points - camera_xyz), norm(points - anchor)) < radius
    first = arrangement.planes[view, 0]
    side = np.sign(height(first, arrangement.camera_T_target.apply(anchor)))
    clearance = side * height(first, arrangement.camera_T_target.apply(points[point]))
    depth = arrangement.images()[view].apply(points[point])[:, 2]
    return near & (np.bincount(point, (clearance < _MIRROR_CLEARANCE) | (depth <= 0)) == 0)


def _well_placed(solution: MirrorSolution, fit: Fit, count: int) -> Mask:
    """Whether the rays of a point cross at enough of an angle, the mirrors taken as known."""
    place = fit.term(PIXELS).place("points")
    jacobian = fit.linearizations[fit.place(PIXELS)][1][place]
    members = fit.term(PIXELS).links[place][1]
    rows = fit.term(PIXELS).used & (members < count)
    information = group_sums(transposed(jacobian[rows]) @ jacobian[rows], members[rows], count)
    sigma = solution.uncertainty.noise / np.sqrt(np.linalg.eigvalsh(information)[:, 0].clip(1e-12))
    distance = np.median(norm(solution.arrangement.images().apply(solution.views.points[0])))
    return sigma < _MAX_RELATIVE_SIGMA * distance
