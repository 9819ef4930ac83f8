"""The focal lengths, from the same images as the poses."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import has_converged
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, pooled_variance
from mirror_calibration.estimation.problem import State, Term, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import nearest_rotation
from mirror_calibration.landmark.initialize import candidate_poses, levels
from mirror_calibration.landmark.outlines import outlines
from mirror_calibration.landmark.refine import PoseFit, f_test_threshold, refine
from mirror_calibration.measurement.feature_residuals import FOCAL, Pivoted, scaled_term
from mirror_calibration.measurement.feature_rows import LINE, FeatureRows

_MIN_LINES = 8  # nine entries, up to scale
_RICHEST_VIEWS = 3  # enough to compare initial estimates on
_FACTORS = (1.0, 0.6, 1.7, 0.35, 2.9)  # tried on the given focal length
_FAR_OFF = 0.4  # as a logarithm: a lens 1.5 times longer or shorter must fit worse
_MAX_CHANGE = 2.0  # as a logarithm; a fit that goes further is running away
_UNOBSERVABLE = Finding(
    "unobservable",
    "The images do not determine the focal length. Show more features at different depths, or a "
    "flat target well tilted about both of the image's axes.",
)
_NOT_CONVERGED = Finding(
    "not_converged",
    "The fit of the focal lengths did not converge. Add views from other angles, or give "
    "intrinsics that are nearer.",
)


def linear_focal(directions: Floats, normals: Floats) -> tuple[Floats, Floats] | None:
    """Jin, Park and Lee's linear estimate: the factors (2,) on fx and fy, and `camera_R_target`.

    Lines with these `directions` (N, 3) lie in planes with these `normals` (N, 3), as reckoned with
    the old focal lengths. Then `normal . diag(factors, 1) R direction = 0`, which is linear in the
    nine entries of that product. None where the directions are too few or too alike.
    """
    if len(directions) < _MIN_LINES:
        return None
    design = (normals[:, :, None] * directions[:, None]).reshape(-1, 9)
    values, vectors = np.linalg.eigh(design.T @ design)
    product = vectors[:, 0].reshape(3, 3)
    lengths = norm(product)
    if values[1] < 4 * values[0] + 1e-12 * values[-1] or lengths.min() < 1e-2:
        return None
    rotation = nearest_rotation(product / lengths[:, None] * np.sign(np.linalg.det(product)))
    return lengths[:2] / lengths[2], rotation


def estimate_focal(camera: Camera, views: Sequence[FeatureRows], seed: int = 0) -> Camera:
    """The camera with the fx and fy that fit the views best. Its other intrinsics stay."""
    views = [rows for rows in views if len(rows)]
    richest = sorted(views, key=lambda rows: -len(rows.table[0]))[:_RICHEST_VIEWS]
    initial = [np.full(2, factor) for factor in _FACTORS]
    for rows in richest:
        lines = rows[rows.kind == LINE]
        if len(lines):
            found = outlines(lines.thinned(1000, 48, rng := np.random.default_rng(seed)), rng)
            if linear := linear_focal(found.features.axis, found.normals[:, 0]):
                initial.append(linear[0])
    tried = []
    for factors in initial:
        with suppress(UndeterminedError):
            tried.append(_refined(camera.corrected(np.log(factors)), richest, seed))
    if not tried:
        raise UndeterminedError(_UNOBSERVABLE)
    final = _refined(min(tried, key=lambda attempt: attempt.error).camera, views, seed)
    if not _is_observable(final):
        raise UndeterminedError(_UNOBSERVABLE)
    if not final.converged:
        raise UndeterminedError(_NOT_CONVERGED)
    return final.camera


@dataclass(frozen=True, eq=False)
class _FocalFit:
    """The `fits` are through `camera`, and `error` is their usual one in pixels."""

    camera: Camera
    fits: Sequence[PoseFit]
    error: float
    converged: bool


def _refined(camera: Camera, views: Sequence[FeatureRows], seed: int) -> _FocalFit:
    """Outliers are judged again whenever the camera has changed."""
    change = np.zeros(2)
    for step in range(7):
        camera = camera.corrected(change)
        fits = [fit for rows in views if (fit := _fit(rows.through(camera), seed))]
        if not fits:
            raise UndeterminedError(_UNOBSERVABLE)
        # At first a row that disagrees is as likely to be the focal length's fault.
        state, term = _problem(camera, fits, robust=not step)
        solved = solve(state, [term], fixed={"scales": [False, False, True]}, max_iterations=30)
        change = solved.state["scales"].value[0, FOCAL]
        if np.abs(change).max() > _MAX_CHANGE:
            raise UndeterminedError(_UNOBSERVABLE)
        if step and np.abs(change).max() < 1e-5:
            break
    usual = [levels(fit.rows, fit.pose[None], unknowns=8)[0][0] for fit in fits]
    error = float(np.mean(usual)) * len(views) / len(fits)
    return _FocalFit(camera, fits, error, has_converged(solved))


def _is_observable(attempt: _FocalFit) -> bool:
    """By the profile likelihood at much longer and shorter lenses. The curvature cannot tell:
    noise lends a board that is seen square on just enough tilt to seem to fix its distance."""
    state, term = _problem(attempt.camera, attempt.fits, robust=False)
    cost = sum(fit.cost for fit in attempt.fits)
    dof = sum(fit.dof for fit in attempt.fits) - 2
    for change in (-_FAR_OFF, _FAR_OFF):
        poses = state["poses"]
        deeper = poses.plus(
            np.pad(poses.rig_T_pivot.xyz[:, 2:] * np.expm1(change), ((0, 0), (2, 3)))
        )
        other = {"poses": deeper, "scales": Vectors(np.array([[change, change, 0]]))}
        rise = solve(other, [term], fixed={"scales": [True, False, True]}).cost - cost
        if rise < f_test_threshold(dof) * pooled_variance(cost, dof):
            return False
    return True


def _problem(camera: Camera, fits: Sequence[PoseFit], *, robust: bool) -> tuple[State, Term]:
    """With `robust`, outliers count too, under a Cauchy loss."""
    used = [fit.rows[fit.reprojection.in_front if robust else fit.inliers] for fit in fits]
    view = np.repeat(np.arange(len(used)), [len(rows) for rows in used])
    term = scaled_term(FeatureRows.concatenate(used), camera, view)
    if robust:
        term = replace(term, cauchy=CAUCHY_SIGMAS * np.array([fit.noise for fit in fits])[view])
    poses = Pivoted(Pose.stack([fit.pose for fit in fits]), np.array([r.centre for r in used]))
    return {"poses": poses, "scales": Vectors(np.zeros((1, 3)))}, term


def _fit(rows: FeatureRows, seed: int) -> PoseFit | None:
    poses, usual = candidate_poses(rows, seed)
    return refine(rows, poses[0], float(usual[0])) if len(poses) else None
