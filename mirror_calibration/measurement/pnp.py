"""PnP for many views at once, with no guess and despite wrong points.

P3P on random triplets is scored by least median of squares (Rousseeuw, JASA 79, 1984), and the best
is refined under a Cauchy loss, as is a flat target's other pose.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, MIN_NOISE_PX, median_length
from mirror_calibration.estimation.problem import Poses, Term
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    group_medians,
    masked_quantile,
    norm,
    padded_groups,
    rows_of,
    times,
    transposed,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.p3p import solve_p3p
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import flipped_planar_pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.measurement.chain import Lens, reprojection_term
from mirror_calibration.measurement.stages import Rigid

_SCORED_POINTS = 16  # of a view; enough for a median
_MANY_VIEWS = 12  # with fewer, each view counts and gets the thorough search
_QUICK_DRAWS, _THOROUGH_DRAWS = 4, 24  # triplets a view
_OUTLIER_MEDIANS = 8  # a point this many times its view's median error has pulled the pose
# A flat target's other pose stays a candidate if it differs by this many radians, and its error is
# within this factor of the best. Noise alone can reverse the order of two such poses.
_MIN_FLIP_ANGLE, _MAX_FLIP_ERROR_RATIO = 0.02, 3


@dataclass(frozen=True, eq=False)
class ViewPoses:
    """Up to four candidates for `camera_T_target` per view (V, 4), the best fit first.

    Three points allow four poses and a small flat target two; other views have one. `valid` is
    all false for a view with no pose. `error` (V,) is the first candidate's median pixel error,
    and `residuals` (M, 2) are its residuals.
    """

    candidates: Pose
    valid: Mask
    error: Floats
    residuals: Floats

    @property
    def best(self) -> Pose:
        return self.candidates[:, 0]


def view_pose_term(camera: Camera, points: Floats, pixels: Floats, view: Ints) -> Term:
    """Reprojection of known points through the block `views`, a `camera_T_target` per view."""
    return reprojection_term(points, [Rigid("views", view)], Lens(camera), pixels)


def estimate_view_poses(
    camera: Camera,
    points: Floats,
    pixels: Floats,
    view: Ints,
    count: int,
    *,
    mirrored: bool = False,
    seed: int = 0,
) -> ViewPoses:
    """Row i shows `points[i]` at `pixels[i]` in `view[i]`. Mirrored poses have determinant -1."""
    rng = np.random.default_rng(seed)
    hand = np.array([1.0, 1.0, -1.0 if mirrored else 1.0])
    points = points * hand
    poses = _estimate(
        _Correspondences(camera, points, pixels, view, count, count < _MANY_VIEWS), rng
    )
    poor = poses.error > max(2 * float(np.median(poses.error)), MIN_NOISE_PX)
    poor &= poses.valid[:, 0]
    if poor.any():  # wrong points may have misled the sampling
        rows = poor[view]
        again = _estimate(
            _Correspondences(camera, points[rows], pixels[rows], view[rows], count, True), rng
        )
        better = again.error < poses.error
        poses.candidates.rotation[better] = again.candidates.rotation[better]
        poses.candidates.xyz[better] = again.candidates.xyz[better]
        poses.valid[better], poses.error[better] = again.valid[better], again.error[better]
        poses.residuals[better[view]] = again.residuals[better[view[rows]]]
    return replace(poses, candidates=Pose(poses.candidates.rotation * hand, poses.candidates.xyz))


def _estimate(rows: "_Correspondences", rng: np.random.Generator) -> ViewPoses:
    view, count = rows.view, rows.count
    shuffled = rng.permutation(len(view))
    table, present = padded_groups(view[shuffled], count)
    table, present = shuffled[table[:, :_SCORED_POINTS]], present[:, :_SCORED_POINTS]
    sample, rays = rows.points[table], rows.camera.rays(rows.pixels[table])

    candidates, misfit = _sample_poses(sample, rays, present, _QUICK_DRAWS, rng)
    found = np.isfinite(misfit[:, 0])
    usual = np.quantile(misfit[found, 0], 0.25) if found.any() else 0.0
    doubtful = np.flatnonzero(((misfit[:, 0] > 3 * usual) | rows.thorough) & present[:, 0])
    if len(doubtful):
        again = _sample_poses(
            sample[doubtful], rays[doubtful], present[doubtful], _THOROUGH_DRAWS, rng
        )
        candidates.rotation[doubtful], candidates.xyz[doubtful] = again[0].rotation, again[0].xyz
        misfit[doubtful] = again[1]

    valid = np.isfinite(misfit)
    redundant = valid[:, 0] & (present.sum(axis=1) > 3)
    valid[redundant, 1:] = False
    best = rows.refined(candidates[:, 0], redundant)
    error, residuals = rows.errors(best)
    outliers = norm(residuals) > _OUTLIER_MEDIANS * np.maximum(error, MIN_NOISE_PX)[view]
    pulled = redundant & (np.bincount(view[outliers], minlength=count) > 0)
    if pulled.any():  # again, now that the loss can be narrow
        best = rows.refined(best, pulled)
        error, residuals = rows.errors(best)

    other = _other_tilt(best, sample, present)
    # Among many views, one whose other pose fits clearly worse at first sight can do without it.
    first_sight = rows.camera.focal * _misfit(other[:, None], sample, rays, present)[:, 0]
    ambiguous = redundant & (first_sight < (8 if rows.thorough else 3) * error)
    if ambiguous.any():
        other = rows.refined(other, ambiguous)
        other_error = rows.errors(other)[0]
        ambiguous &= angle_between(best.rotation, other.rotation) > _MIN_FLIP_ANGLE
        valid[
            ambiguous & (other_error < _MAX_FLIP_ERROR_RATIO * np.maximum(error, MIN_NOISE_PX)), 1
        ] = True
        swap = ambiguous & (other_error < error)
        best, other = _choose(swap, other, best), _choose(swap, best, other)
        error, residuals = rows.errors(best)
    for slot, poses in enumerate((best, _choose(redundant, other, candidates[:, 1]))):
        candidates.rotation[:, slot], candidates.xyz[:, slot] = poses.rotation, poses.xyz
    return ViewPoses(candidates, valid, np.where(valid[:, 0], error, np.inf), residuals)


@dataclass(frozen=True, eq=False)
class _Correspondences:
    camera: Camera
    points: Floats
    pixels: Floats
    view: Ints
    count: int
    thorough: bool

    def errors(self, poses: Pose) -> tuple[Floats, Floats]:
        """Each view's median error, and the residuals."""
        turned = times(rows_of(poses.rotation, self.view), self.points)
        seen = turned + rows_of(poses.xyz, self.view)
        residuals = self.camera.project(seen) - self.pixels
        return group_medians(norm(residuals), self.view, self.count), residuals

    def refined(self, poses: Pose, chosen: Mask) -> Pose:
        rows = chosen[self.view]
        if not rows.any():
            return poses
        view = self.view[rows]
        term = view_pose_term(self.camera, self.points[rows], self.pixels[rows], view)
        # The median of a few points is small wherever three of them were fitted exactly.
        slack = 1 + 12 / np.bincount(view)[view]
        noise = np.maximum(self.errors(poses)[0][view], MIN_NOISE_PX) / median_length(2) * slack
        robust = replace(term, cauchy=CAUCHY_SIGMAS * noise, weights=noise**-2.0)
        fit = solve(
            {"views": Poses(poses)},
            [robust],
            max_iterations=15 if self.thorough else 5,
            tolerance=0.2 * np.sqrt(chosen.sum()),
        )
        return fit.state["views"].value


def _choose(mask: Mask, a: Pose, b: Pose) -> Pose:
    return Pose(
        np.where(mask[:, None, None], a.rotation, b.rotation), np.where(mask[:, None], a.xyz, b.xyz)
    )


def _misfit(poses: Pose, points: Floats, rays: Floats, present: Mask) -> Floats:
    """Per pose (V, K), the angle within which most of the view's points (V, L) lie."""
    seen = poses.rotation @ transposed(points)[:, None] + poses.xyz[..., None]
    cosine = (seen * transposed(rays)[:, None]).sum(axis=2) / np.sqrt(
        np.square(seen).sum(axis=2) + 1e-30
    )
    # Three points are fitted exactly, so the median of a few says nothing.
    share = np.where(present.sum(axis=1, keepdims=True) < 12, 0.7, 0.5)
    return np.sqrt(np.abs(masked_quantile(2 - 2 * cosine, present[:, None], share)))


def _sample_poses(
    points: Floats, rays: Floats, present: Mask, draws: int, rng: np.random.Generator
) -> tuple[Pose, Floats]:
    """Per view, the four poses of the best of some well-spread triplets, and their misfits."""
    count = len(points)
    views = np.arange(count)[:, None]
    if present.shape[1] < 3:
        nothing = Pose(np.tile(np.eye(3), (count, 4, 1, 1)), np.ones((count, 4, 3)))
        return nothing, np.full((count, 4), np.inf)
    keys = rng.random((count, 3 * draws, present.shape[1])) + ~present[:, None]
    triplets = np.argsort(keys, axis=2)[..., :3]
    corners = points[views[..., None], triplets]
    sides = corners[:, :, 1:] - corners[:, :, :1]
    area = norm(cross(sides[:, :, 0], sides[:, :, 1]))
    collinear = area <= 1e-3 * np.square(sides).sum(axis=(2, 3))
    area[collinear | ~present[:, 2:3]] = 0
    widest = np.argsort(-area, axis=1)[:, :draws]
    picks = views[..., None], triplets[views, widest]
    poses, valid = solve_p3p(points[picks].reshape(-1, 3, 3), rays[picks].reshape(-1, 3, 3))
    poses = Pose(poses.rotation.reshape(count, -1, 3, 3), poses.xyz.reshape(count, -1, 3))
    usable = valid.reshape(count, -1) & np.repeat(area[views, widest] > 0, 4, axis=1)
    misfit = np.where(usable, _misfit(poses, points, rays, present), np.inf)
    family = (misfit.argmin(axis=1) // 4 * 4)[:, None] + np.arange(4)
    family = family[views, np.argsort(misfit[views, family], axis=1)]
    return poses[views, family], misfit[views, family]


def _other_tilt(poses: Pose, points: Floats, present: Mask) -> Pose:
    weights = present[..., None] / np.maximum(present.sum(axis=1), 1)[:, None, None]
    centre = (points * weights).sum(axis=1)
    spread = points - centre[:, None]
    normal = np.linalg.eigh(transposed(spread * weights) @ spread)[1][..., 0]
    return flipped_planar_pose(poses, centre, normal)
