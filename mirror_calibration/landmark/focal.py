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
from mirror_calibration.landmark.outlines import outlines
from mirror_calibration.landmark.refine import PoseFit, rare_square, refine
from mirror_calibration.landmark.residuals import FOCAL, Pivoted, scaled_term
from mirror_calibration.landmark.rows import LINE, Rows
from mirror_calibration.landmark.start import candidate_poses, levels

_LEAST_LINES = 8
_VIEWS_TO_COMPARE_STARTS = 3
_FACTORS = (1.0, 0.6, 1.7, 0.35, 2.9)  # tried on the given focal length
_FAR_OFF = 0.4  # as a logarithm
_NOT_HELD = Finding(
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
    """Jin's linear estimate: the factors (2,) on fx and fy, and the rotation `camera_R_target`.

    Lines with these `directions` (N, 3) lie in planes with these `normals` (N, 3), as reckoned with
    the old focal lengths. Then `normal . diag(factors, 1) R direction = 0`, which is linear in the
    nine entries of that product. None where the directions are too few or too alike.
    """
    if len(directions) < _LEAST_LINES:
        return None
    design = (normals[:, :, None] * directions[:, None]).reshape(-1, 9)
    values, vectors = np.linalg.eigh(design.T @ design)
    product = vectors[:, 0].reshape(3, 3)
    lengths = norm(product)
    if values[1] < 4 * values[0] + 1e-12 * values[-1] or lengths.min() < 1e-2:
        return None
    rotation = nearest_rotation(product / lengths[:, None] * np.sign(np.linalg.det(product)))
    return lengths[:2] / lengths[2], rotation


def estimate_focal(camera: Camera, views: Sequence[Rows], seed: int = 0) -> Camera:
    """The camera with the fx and fy that fit the views best. Its other intrinsics stay."""
    views = [rows for rows in views if len(rows)]
    richest = sorted(views, key=lambda rows: -len(rows.table[0]))[:_VIEWS_TO_COMPARE_STARTS]
    starts = [np.full(2, factor) for factor in _FACTORS]
    for rows in richest:
        lines = rows[rows.kind == LINE]
        if len(lines):
            found = outlines(lines.thinned(1000, 48, rng := np.random.default_rng(seed)), rng)
            if linear := linear_focal(found.features.axis, found.normals[:, 0]):
                starts.append(linear[0])
    tried = []
    for factors in starts:
        with suppress(UndeterminedError):
            tried.append(_refined(camera.corrected(np.log(factors)), richest, seed))
    if not tried:
        raise UndeterminedError(_NOT_HELD)
    final = _refined(min(tried, key=lambda attempt: attempt.error).camera, views, seed)
    if not _is_held(final):
        raise UndeterminedError(_NOT_HELD)
    if not final.converged:
        raise UndeterminedError(_NOT_CONVERGED)
    return final.camera


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The `fits` are through `camera`, and `error` is their usual one in pixels."""

    camera: Camera
    fits: Sequence[PoseFit]
    error: float
    converged: bool


def _refined(camera: Camera, views: Sequence[Rows], seed: int) -> _Attempt:
    """Outliers are judged again whenever the camera has changed."""
    change = np.zeros(2)
    for step in range(7):
        camera = camera.corrected(change)
        fits = [fit for rows in views if (fit := _fit(rows.through(camera), seed))]
        if not fits:
            raise UndeterminedError(_NOT_HELD)
        # At first a row that disagrees is as likely to be the focal length's fault.
        state, term = _problem(camera, fits, doubting=not step)
        solved = solve(state, [term], fixed={"scales": [False, False, True]}, max_iterations=30)
        change = solved.state["scales"].value[0, FOCAL]
        if np.abs(change).max() > 2:
            raise UndeterminedError(_NOT_HELD)
        if step and np.abs(change).max() < 1e-5:
            break
    usual = [levels(fit.rows, fit.pose[None], unknowns=8)[0][0] for fit in fits]
    return _Attempt(
        camera, fits, float(np.mean(usual)) * len(views) / len(fits), has_converged(solved)
    )


def _is_held(attempt: _Attempt) -> bool:
    """Whether much longer and shorter lenses fit worse. The curvature at the fit cannot tell:
    noise lends a board that is seen square on just enough tilt to seem to fix its distance."""
    state, term = _problem(attempt.camera, attempt.fits, doubting=False)
    cost = sum(fit.squares for fit in attempt.fits)
    freedom = sum(fit.freedom for fit in attempt.fits) - 2
    for change in (-_FAR_OFF, _FAR_OFF):
        poses = state["poses"]
        deeper = poses.plus(
            np.pad(poses.rig_T_pivot.xyz[:, 2:] * np.expm1(change), ((0, 0), (2, 3)))
        )
        other = {"poses": deeper, "scales": Vectors(np.array([[change, change, 0]]))}
        rise = solve(other, [term], fixed={"scales": [True, False, True]}).cost - cost
        if rise < rare_square(freedom) * pooled_variance(cost, freedom):
            return False
    return True


def _problem(camera: Camera, fits: Sequence[PoseFit], *, doubting: bool) -> tuple[State, Term]:
    """With `doubting`, rows that were left out count too, under a robust loss."""
    used = [fit.rows[fit.misses.in_front if doubting else fit.kept] for fit in fits]
    view = np.repeat(np.arange(len(used)), [len(rows) for rows in used])
    term = scaled_term(Rows.concatenate(used), camera, view)
    if doubting:
        term = replace(term, cauchy=CAUCHY_SIGMAS * np.array([fit.noise for fit in fits])[view])
    poses = Pivoted(Pose.stack([fit.pose for fit in fits]), np.array([r.centre for r in used]))
    return {"poses": poses, "scales": Vectors(np.zeros((1, 3)))}, term


def _fit(rows: Rows, seed: int) -> PoseFit | None:
    poses, usual = candidate_poses(rows, np.random.default_rng(seed))
    return refine(rows, poses[0], float(usual[0])) if len(poses) else None
