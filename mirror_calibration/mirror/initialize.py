"""Initial estimates with no guess: the mirrors are eliminated from the camera's side inwards.

The elimination is that of Hesch, Mourikis and Roumeliotis (ECCV 2010).
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Mask, group_medians, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import bisector
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.mirror.consensus import hypotheses
from mirror_calibration.mirror.problem import Arrangement, mirror_term
from mirror_calibration.mirror.views import ReflectedViews

GROSS_ANGLE = np.radians(45)  # half way to a quarter turn, the least that wrong labels give
_FEW_VIEWS = 5
_MAX_HYPOTHESES = 24
_MAX_MINIMA = 4
_MIN_SEPARATION = 0.02  # radians; nearer minima are one, reached from two sides
_LOST_VIEW_LOSS = 2.0  # per point: what an error of about 8 sigma costs


@dataclass(frozen=True, eq=False)
class MirrorEstimate:
    """`angles` (V,) say how far each view's own pose is turned from this; `cost` is robust."""

    arrangement: Arrangement
    angles: Floats
    cost: float = 0.0

    @property
    def gross(self) -> Mask:
        """Views turned far further than noise explains, as long as three remain."""
        gross = self.angles > max(GROSS_ANGLE, 3 * float(np.median(self.angles)))
        return gross if (~gross).sum() >= 3 else np.zeros_like(gross)


def initial_estimates(
    views: ReflectedViews,
    candidates: Pose,
    valid: Mask,
    noise: float,
    seed: int,
    *,
    polish: bool = False,
) -> list[MirrorEstimate]:
    """Distinct initial estimates, the best first, from each view's candidate poses (V, K).

    Every placement must have three or more beneath it. Several are returned only where the data
    are few enough to allow alternative minima.
    """
    placements = views.paths[:, 0]
    own, own_valid = candidates, valid
    beneath: list[list[MirrorEstimate]] = []
    if views.mirrors > 1:
        for placement in range(placements.max() + 1):
            chosen = placements == placement
            inner = views.only(chosen, from_mirror=1)
            poses, usable = candidates[chosen], valid[chosen]
            beneath.append(initial_estimates(inner, poses, usable, noise, seed, polish=True))
        valid = np.arange(_MAX_MINIMA) < np.array([len(found) for found in beneath])[:, None]
        padded = [list(islice(cycle(found), _MAX_MINIMA)) for found in beneath]
        candidates = Pose.stack(
            [Pose.stack([s.arrangement.camera_T_target for s in found]) for found in padded]
        )

    to_centre = Pose(np.eye(3), views.centre)
    images = candidates @ to_centre
    ambiguous = valid.sum() > 1.3 * len(valid)
    if len(valid) <= _FEW_VIEWS:
        limit = _MAX_HYPOTHESES if ambiguous else _MAX_MINIMA
    else:
        limit = _MAX_MINIMA if ambiguous else 1
    estimates = []
    for hypothesis in hypotheses(images, valid, limit, np.random.default_rng(seed)):
        seen_at = images.xyz[np.arange(len(valid)), hypothesis.choice]
        planes = np.empty((len(views), views.mirrors, 4))
        planes[:, 0] = bisector(hypothesis.pose.xyz, seen_at)[placements]
        angles = hypothesis.angles[placements]
        for placement, options in enumerate(beneath):
            chosen = placements == placement
            picked = options[hypothesis.choice[placement]]
            planes[chosen, 1:], angles[chosen] = picked.arrangement.planes, picked.angles
        arrangement = Arrangement(hypothesis.pose @ to_centre.inverse(), planes)
        estimates.append(MirrorEstimate(arrangement, angles))
    if len(estimates) == 1 and views.mirrors == 1 and not polish:
        return estimates
    return _distinct([_polished(estimate, views, noise, own, own_valid) for estimate in estimates])


def _polished(
    estimate: MirrorEstimate, views: ReflectedViews, noise: float, own: Pose, valid: Mask
) -> MirrorEstimate:
    term, state = mirror_term(views), estimate.arrangement.state(views)
    errors = group_medians(norm(term.evaluate(state)[0]), views.view, len(views))
    # First a loss so wide that every view but the grossly wrong ones takes part.
    wide = max(float(errors[~estimate.gross].max()), noise)
    for scale, weights in ((wide, 1.0 - estimate.gross[views.view]), (noise, None)):
        robust = replace(term, cauchy=CAUCHY_SIGMAS * scale, weights=weights)
        fit = solve(state, [robust], max_iterations=40, tolerance=0.1)
        state = fit.state
    arrangement = Arrangement.of_state(state, views)
    # A view that does not fit costs the same however far off it is, and so does an impossible one.
    losses = np.log1p(np.square(norm(fit.residuals[0]) / (CAUCHY_SIGMAS * noise)))
    ceiling = _LOST_VIEW_LOSS * np.bincount(views.view)
    per_view = np.where(faces_mirror(arrangement, views), np.bincount(views.view, losses), np.inf)
    cost = float(np.fmin(per_view, ceiling).sum()) * (CAUCHY_SIGMAS * noise) ** 2
    angles = angle_between(arrangement.images().rotation[:, None], own.rotation)
    return MirrorEstimate(arrangement, np.where(valid, angles, np.inf).min(axis=1), cost)


def faces_mirror(arrangement: Arrangement, views: ReflectedViews) -> Mask:
    """Per view: is what the last mirror shows on the camera's side of it, as it must be?"""
    before = arrangement.images(views.mirrors - 1).apply(views.centre)
    return norm(before) < norm(arrangement.images().apply(views.centre))


def _distinct(estimates: list[MirrorEstimate]) -> list[MirrorEstimate]:
    minima: list[MirrorEstimate] = []
    for estimate in sorted(estimates, key=lambda estimate: estimate.cost):
        rotation = estimate.arrangement.camera_T_target.rotation
        others = (other.arrangement.camera_T_target.rotation for other in minima)
        if all(angle_between(rotation, other) > _MIN_SEPARATION for other in others):
            minima.append(estimate)
    return minima[:_MAX_MINIMA]
