"""RANSAC (Fischler and Bolles, CACM 24, 1981) over triplets of views and their PnP candidates."""

from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.closed_form import from_all_views, from_triplet, mismatch

_SCORED_VIEWS = 24
_MIN_GATE = np.radians(4)  # PnP tilts a small flat target wrongly by this much
_GATE_SCORES = 4.0  # wide, since the score is of the better half only


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The object's pose, the candidate it picks in each view, and each pick's `mismatch`."""

    pose: Pose
    choice: Ints
    angles: Floats

    @property
    def score(self) -> float:
        return float(_trimmed(self.angles))

    @property
    def inliers(self) -> Mask:
        return self.angles <= max(_GATE_SCORES * self.score, _MIN_GATE)

    @property
    def picks(self) -> bytes:
        """Equal for hypotheses that use the same candidates of the same views."""
        return np.where(self.inliers, self.choice, -1).tobytes()


def hypotheses(
    candidates: Pose, valid: Mask, limit: int, rng: np.random.Generator
) -> list[Hypothesis]:
    """Up to `limit` poses of an object from candidates (V, K) for its images, the likeliest first."""
    used = valid.any(axis=0)
    slots = np.flatnonzero(used)
    candidates, valid = candidates[:, used], valid[:, used]
    count = len(valid)
    views, picks = _triplets(valid, rng)
    poses = from_all_views(candidates[views, picks])
    if count == 3:
        poses = Pose.concatenate([poses, from_triplet(candidates[views, picks])])
        choices = np.tile(picks, (2, 1))
        angles = mismatch(poses[:, None], candidates[np.arange(3), choices])
        order = np.argsort(_trimmed(angles))[:limit]
        return [Hypothesis(poses[i], slots[choices[i]], angles[i]) for i in order]

    scored = rng.permutation(count)[:_SCORED_VIEWS]
    angles = np.where(valid[scored], mismatch(poses[:, None, None], candidates[scored]), np.inf)
    found: dict[bytes, Hypothesis] = {}
    for index in np.argsort(_trimmed(angles.min(axis=2)))[: 2 * limit - 1]:
        hypothesis = _assign(poses[index], candidates, valid)
        for _ in range(2):
            inliers = np.flatnonzero(hypothesis.inliers)
            pose = from_all_views(candidates[inliers, hypothesis.choice[inliers]])
            refitted = _assign(pose, candidates, valid)
            if refitted.score > 2 * hypothesis.score:
                break
            settled, hypothesis = refitted.picks == hypothesis.picks, refitted
            if settled:
                break
        found.setdefault(hypothesis.picks, hypothesis)
    ranked = sorted(found.values(), key=lambda hypothesis: hypothesis.score)[:limit]
    return [Hypothesis(h.pose, slots[h.choice], h.angles) for h in ranked]


def _assign(pose: Pose, candidates: Pose, valid: Mask) -> Hypothesis:
    angles = np.where(valid, mismatch(pose, candidates), np.inf)
    return Hypothesis(pose, angles.argmin(axis=1), angles.min(axis=1))


def _trimmed(angles: Floats) -> Floats:
    """Least trimmed squares: the RMS of the better half and one more, and of three at least."""
    count = max(3, angles.shape[-1] // 2 + 1)
    return np.sqrt(np.square(np.sort(angles, axis=-1)[..., :count]).mean(axis=-1))


def _triplets(valid: Mask, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Three views and a candidate of each (H, 3): all of them, or enough to hit a right one."""
    count, options = len(valid), valid.sum(axis=1)
    draws = int(min(16 * options.mean() ** 3, 200))
    if count == 3 or comb(count, 3) * options.mean() ** 3 <= 2 * draws:
        every = [
            (views, picks)
            for views in combinations(range(count), 3)
            for picks in product(*(np.flatnonzero(valid[view]) for view in views))
        ]
        return np.array([views for views, _ in every]), np.array([picks for _, picks in every])
    views = np.array([rng.choice(count, 3, replace=False) for _ in range(draws)])
    return views, (rng.random((draws, 3, valid.shape[1])) * valid[views]).argmax(axis=2)
