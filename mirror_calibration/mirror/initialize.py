"""First estimates with no guess: the mirrors are eliminated from the camera's side inwards."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Mask, group_medians, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import bisector
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.mirror.consensus import hypotheses
from mirror_calibration.mirror.problem import Arrangement, mirror_term
from mirror_calibration.mirror.views import MirrorViews

GROSS_ANGLE = np.radians(45)
_FEW_VIEWS = 5
_MAX_HYPOTHESES = 24
_MAX_MINIMA = 4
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
    views: MirrorViews,
    candidates: Pose,
    valid: Mask,
    noise: float,
    seed: int,
    *,
    polish: bool = False,
) -> list[MirrorEstimate]:
    """Distinct first estimates, the best first, from each view's candidate poses (V, K).

    Every placement must have three or more beneath it. Several are returned only where the data
    are few enough to allow rivals.
    """
    placements, own, own_valid = views.paths[:, 0], candidates, valid
    beneath: list[list[MirrorEstimate]] = []
    if views.mirrors > 1:
        for placement in range(placements.max() + 1):
            chosen = placements == placement
            inner = views.only(chosen, from_mirror=1)
            beneath.append(
                initial_estimates(
                    inner, candidates[chosen], valid[chosen], noise, seed, polish=True
                )
            )
        valid = np.arange(_MAX_MINIMA) < np.array([len(starts) for starts in beneath])[:, None]
        padded = [(starts * _MAX_MINIMA)[:_MAX_MINIMA] for starts in beneath]
        candidates = Pose.stack(
            [Pose.stack([s.arrangement.camera_T_target for s in starts]) for starts in padded]
        )

    to_centre = Pose(np.eye(3), views.centre)
    images = candidates @ to_centre
    few = len(valid) <= _FEW_VIEWS
    ambiguous = valid.sum() > 1.3 * len(valid)
    most = (
        (_MAX_HYPOTHESES if ambiguous else _MAX_MINIMA) if few else _MAX_MINIMA if ambiguous else 1
    )
    starts = []
    for hypothesis in hypotheses(images, valid, most, np.random.default_rng(seed)):
        seen_at = images.xyz[np.arange(len(valid)), hypothesis.choice]
        planes = np.empty((len(views), views.mirrors, 4))
        planes[:, 0] = bisector(hypothesis.pose.xyz, seen_at)[placements]
        angles = hypothesis.angles[placements]
        for placement, options in enumerate(beneath):
            chosen, inner_start = placements == placement, options[hypothesis.choice[placement]]
            planes[chosen, 1:], angles[chosen] = inner_start.arrangement.planes, inner_start.angles
        starts.append(
            MirrorEstimate(Arrangement(hypothesis.pose @ to_centre.inverse(), planes), angles)
        )
    if len(starts) == 1 and views.mirrors == 1 and not polish:
        return starts
    return _distinct([_polished(start, views, noise, own, own_valid) for start in starts])


def _polished(
    start: MirrorEstimate, views: MirrorViews, noise: float, own: Pose, valid: Mask
) -> MirrorEstimate:
    term, state = mirror_term(views), start.arrangement.state(views)
    errors = group_medians(norm(term.evaluate(state)[0]), views.view, len(views))
    # First a loss so wide that every view but the grossly wrong ones takes part.
    wide = max(float(errors[~start.gross].max()), noise)
    for scale, weights in ((wide, 1.0 - start.gross[views.view]), (noise, None)):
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


def faces_mirror(arrangement: Arrangement, views: MirrorViews) -> Mask:
    """Per view: is what the last mirror shows on the camera's side of it, as it must be?"""
    before = arrangement.images(views.mirrors - 1).apply(views.centre)
    return norm(before) < norm(arrangement.images().apply(views.centre))


def _distinct(starts: list[MirrorEstimate]) -> list[MirrorEstimate]:
    kept: list[MirrorEstimate] = []
    for start in sorted(starts, key=lambda start: start.cost):
        rotation = start.arrangement.camera_T_target.rotation
        if all(
            angle_between(rotation, k.arrangement.camera_T_target.rotation) > 0.02 for k in kept
        ):
            kept.append(start)
    return kept[:_MAX_MINIMA]
