"""Initial estimates: RANSAC over minimal solvers (Fischler and Bolles, CACM 24, 1981).

Its scale is the least median (Rousseeuw, JASA 79, 1984), so no noise level is assumed. Lines,
circles and rays from several origins put this beyond `estimate_view_poses`.
"""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from mirror_calibration.estimation.noise import MIN_NOISE_PX
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Ints, masked_quantile, norm, transposed
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import flipped_planar_pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.minimal import from_circle, from_incidences
from mirror_calibration.landmark.outlines import Outlines, outlines
from mirror_calibration.measurement.feature_residuals import Pivoted, pose_term, reproject
from mirror_calibration.measurement.feature_rows import CIRCLE, LINE, FeatureRows

_DRAWS = 64  # with half the features wrong, every draw holds one of them once in 5,000 times
_MAX_FEATURES = 100
_ROWS_TO_SCORE, _ROWS_TO_REFINE = 40, 120
_MAX_CIRCLES_TURNED = 4
_REFINED = 6
_FAR_PX = 1e4


def candidate_poses(
    rows: FeatureRows, seed: int, starts: Pose | None = None
) -> tuple[Pose, Floats]:
    """Distinct minima of a robust cost as `rig_T_target`, the best first, and their `levels`.

    Empty where the features are too few. `starts` take the place of the minimal solvers' poses.
    """
    rng = np.random.default_rng(seed)
    rows = rows.thinned(_MAX_FEATURES, 48, rng)
    if starts is None:
        found = outlines(rows, rng)
        starts = Pose.concatenate([_from_triplets(found, rng), _from_circles(found, rng)])
    poses = starts[np.isfinite(starts.xyz).all(axis=1)]
    if not len(poses):
        return poses, np.zeros(0)
    fewest, few = (
        rows.thinned(_MAX_FEATURES, max(budget // len(rows.table[0]), 2), rng)
        for budget in (_ROWS_TO_SCORE, _ROWS_TO_REFINE)
    )
    poses, level = _best_distinct(fewest, poses, 0.1)
    poses = Pose.concatenate([poses, _planar_alternative(few, poses[0])[None]])
    for _ in range(6):  # narrow the loss as the fit improves
        scale = max(float(level.min()), MIN_NOISE_PX)
        term = replace(pose_term(few, len(poses)), cauchy=scale)
        fit = solve({"poses": Pivoted.about(few, poses)}, [term], max_iterations=8, tolerance=0.5)
        poses, level = _best_distinct(few, fit.state["poses"].value, 0.02)
        if max(level.min(), MIN_NOISE_PX) > 0.8 * scale:
            break
    return poses, level


def levels(rows: FeatureRows, poses: Pose, unknowns: int = 6) -> tuple[Floats, Floats]:
    """Per pose, the distance in pixels within which most features lie, and each feature's (K, F).

    Most is half of them beyond those that the unknowns can always be made to fit.
    """
    table, present = rows.table
    distances = np.minimum(reproject(rows, poses[:, None]).distance, _FAR_PX)
    each = masked_quantile(distances[:, table], present)
    equations = np.where(rows.kind[table[:, 0]] == CIRCLE, present.sum(axis=1).clip(0, 5), 2).sum()
    rank = int(np.ceil(len(table) * min(0.5 + (unknowns + 1) / (2 * equations), 1.0))) - 1
    return np.partition(each, rank, axis=1)[:, rank], each


def _best_distinct(rows: FeatureRows, poses: Pose, apart: float) -> tuple[Pose, Floats]:
    """`apart` is in radians, or as a share of the distance to the target."""
    level, each = levels(rows, poses)
    # The level alone would ignore the few lines that cross a bundle of parallel ones.
    scale = max(float(level.min()), MIN_NOISE_PX)
    softened = each / (each + 4 * scale)
    order = np.argsort(np.square(softened).sum(axis=1), kind="stable")
    places = poses.apply(rows.centre)
    chosen: list[int] = []
    while len(order) and len(chosen) < _REFINED:
        chosen.append(first := int(order[0]))
        turned = angle_between(poses.rotation[order], poses.rotation[first]) > apart
        moved = norm(places[order] - places[first]) > apart * norm(places[first] - rows.origin[0])
        order = order[turned | moved]
    return poses[chosen], level[chosen]


def _from_triplets(found: Outlines, rng: np.random.Generator) -> Pose:
    count = len(found.features)
    if count < 3:
        return Pose.identity()[None][:0]
    triplets: Ints
    if comb(count, 3) <= _DRAWS:
        triplets = np.array(list(combinations(range(count), 3)))
    else:
        # Three parallel lines fix no pose, so in half the draws every direction is equally likely.
        directions = np.where((found.features.kind == LINE)[:, None], found.features.axis, 0)
        crowd = np.maximum((np.abs(directions @ directions.T) > 0.99).sum(axis=1), 1)
        keys = rng.exponential(size=(_DRAWS, count))
        keys[::2] *= crowd
        triplets = np.argsort(keys, axis=1)[:, :3]
    return from_incidences(
        found.points[triplets].reshape(-1, 6, 3),
        found.normals[triplets].reshape(-1, 6, 3),
        found.offsets[triplets].reshape(-1, 6),
    )


def _from_circles(found: Outlines, rng: np.random.Generator) -> Pose:
    """Both places of the largest circles, seen from either side, each with a few incidences."""
    circles = found.circles
    apparent = circles.size / norm(found.centres[:, 0] - circles.origin)
    largest = np.argsort(-apparent)[:_MAX_CIRCLES_TURNED]
    circle, place, side, _ = (
        grid.ravel() for grid in np.meshgrid(largest, [0, 1], [1, -1], range(4))
    )
    own = found.features.feature == circles.feature[circle, None]
    other = (rng.random(own.shape) + own).argmin(axis=1) if len(circle) else circle
    incidence = other, np.arange(len(circle)) % 2
    return from_circle(
        circles.anchor[circle],
        circles.axis[circle],
        found.centres[circle, place],
        found.facing[circle, place] * side[:, None],
        (found.points[incidence], found.normals[incidence], found.offsets[incidence]),
    )


def _planar_alternative(rows: FeatureRows, pose: Pose) -> Pose:
    """The other pose of the planar pose ambiguity, for the plane that best fits the features."""
    along = rows.axis[:, :, None] * rows.axis[:, None]
    extents = np.where((rows.kind == CIRCLE)[:, None, None], np.eye(3) - along, along)
    spread = rows.anchor - rows.centre
    scatter = transposed(spread) @ spread + np.tensordot(rows.size**2, extents, 1) / 2
    return flipped_planar_pose(pose, rows.centre, np.linalg.eigh(scatter)[1][:, 0], rows.origin[0])
