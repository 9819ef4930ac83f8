"""First intrinsics with no camera file. Each reflected view is an ordinary view of the target's
mirror image, so this is a bundle adjustment with a free pose per view (Zhang, PAMI 22, 2000)."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, MIN_NOISE_PX, median_length
from mirror_calibration.estimation.problem import Poses, Vectors, prior_term
from mirror_calibration.estimation.solver import solve
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, norm
from mirror_calibration.geometry.camera import ROS_COEFFICIENTS, Camera
from mirror_calibration.measurement.chain import INTRINSICS, PIXELS, Lens, reprojection_term
from mirror_calibration.measurement.pnp import ViewPoses, estimate_view_poses
from mirror_calibration.measurement.stages import Rigid
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Target

_MIN_POINTS = 4  # of a view; any lens fits three
_MIN_VIEWS = 3  # Zhang's least for a flat target
_MAX_VIEWS, _MAX_POINTS = 30, 60  # enough for a start, which the solver refines on all
# Focal lengths to start from, in image widths: a fisheye's to a long lens's, each within the
# search's reach of the next.
_STARTS = (0.3, 0.6, 1.2, 2.4)
_TRIED = 2  # of the starts, those that fit best; a small target can mislead one
_MAX_ROUNDS = 6  # each narrows the loss, and finds again the poses that a wrong lens had misled
_MAX_FOCAL_SIGMA = 0.25  # relative; beyond it the answer is the prior's
# Of any real lens: the logarithms of its focal length and aspect ratio, its centre in image
# widths, k1 and k2. A fisheye's model leaves far less to its coefficients.
_FOCAL_SIGMA, _ASPECT_SIGMA, _CENTRE_SIGMA = 1.0, 0.02, 0.03
_RADIAL_SIGMAS, _FISHEYE_SIGMAS = (0.3, 0.1), (0.05, 0.01)

_TOO_FEW = Finding(
    "too_few_views",
    f"Finding the intrinsics needs {_MIN_VIEWS} views or more that each show {_MIN_POINTS} points "
    "of the target, not in a line, and there are {count}. Add views, or give a camera file.",
)
_UNOBSERVABLE = Finding(
    "unobservable",
    "The views do not determine the focal length. Add views with the mirror closer and tilted "
    "further, up, down, left and right, or give a camera file.",
)


def initial_camera(
    camera: Camera, target: Target, observations: Observations, mirrors: int
) -> Camera:
    """The focal lengths, centre, k1 and k2, from the size and the lens model of `camera` alone.

    Raises UndeterminedError where the views cannot give them.
    """
    sample = _sample(target, observations, mirrors)
    guess = Camera.guessed(*camera.size, camera.model)
    guess = replace(
        guess,
        distortion=(0.0,) * ROS_COEFFICIENTS[camera.model],
        rectification=camera.rectification,
        offset=camera.offset,
    )
    width = max(guess.size)
    starts = [replace(guess, fx=share * width, fy=share * width) for share in _STARTS]
    with np.errstate(all="ignore"):
        try:
            fits = [
                sample.calibrated(start) for start in sorted(starts, key=sample.misfit)[:_TRIED]
            ]
        except np.linalg.LinAlgError:
            raise UndeterminedError(_UNOBSERVABLE) from None
        camera, focal_sigma = min(fits, key=lambda fit: sample.misfit(fit[0]))
    if not focal_sigma < _MAX_FOCAL_SIGMA:
        raise UndeterminedError(_UNOBSERVABLE)
    return camera


@dataclass(frozen=True, eq=False)
class _Sample:
    """Row i shows `points[i]` of the target's image at `pixels[i]` in `view[i]`."""

    points: Floats
    pixels: Floats
    view: Ints

    def poses(self, camera: Camera) -> ViewPoses:
        count = int(self.view[-1]) + 1
        poses = estimate_view_poses(camera, self.points, self.pixels, self.view, count)
        if (found := int(poses.valid[:, 0].sum())) < _MIN_VIEWS:
            raise UndeterminedError(_TOO_FEW.format(count=found))
        return poses

    def misfit(self, camera: Camera) -> float:
        poses = self.poses(camera)
        return float(np.median(poses.error[poses.valid[:, 0]]))

    def calibrated(self, start: Camera) -> tuple[Camera, float]:
        """The camera, and the relative sigma of its focal length."""
        corrections: Floats = np.zeros(6)
        for _ in range(_MAX_ROUNDS):
            before = corrections[0]
            corrections, sigma = self._adjusted(start, corrections)
            if abs(corrections[0] - before) < sigma / 2:
                break
        return start.corrected(corrections), sigma

    def _adjusted(self, start: Camera, corrections: Floats) -> tuple[Floats, float]:
        poses = self.poses(start.corrected(corrections))
        rows = poses.valid[self.view, 0]
        view = self.view[rows]
        noise = _noise(poses.residuals[rows], view)
        stages = [Rigid("views", view)]
        term = reprojection_term(self.points[rows], stages, Lens(start, True), self.pixels[rows])
        fit = solve(
            {"views": Poses(poses.best), INTRINSICS: Vectors(corrections[None])},
            [
                replace(term, cauchy=CAUCHY_SIGMAS * noise, weights=np.full(len(view), noise**-2)),
                prior_term(INTRINSICS, np.zeros(len(corrections)), _any_lens(start)),
            ],
            max_iterations=25,
            tolerance=0.5,
        )
        sigma = np.sqrt(fit.covariance(INTRINSICS)[0, 0, 0])
        sigma *= max(1.0, _noise(fit.residuals_of(PIXELS), view) / noise)
        return fit.state[INTRINSICS].value[0], float(sigma)


def _sample(target: Target, observations: Observations, mirrors: int) -> _Sample:
    """Views from all through the recording, and points from all over each."""
    points, known = observations.locate(target.points)
    rows = np.flatnonzero(known)
    view = factorize(observations.image[rows])[1]
    usable = np.flatnonzero(np.bincount(view) >= _MIN_POINTS)
    if len(usable) < _MIN_VIEWS:
        raise UndeterminedError(_TOO_FEW.format(count=len(usable)))
    parts = [_spread(rows[view == each], _MAX_POINTS) for each in _spread(usable, _MAX_VIEWS)]
    rows = np.concatenate(parts)
    view = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return _Sample(points[rows] * [1, 1, (-1) ** mirrors], observations.pixel[rows], view)


def _spread(indices: Ints, most: int) -> Ints:
    """At random, since a stride could fall in step with a board's rows or a hand's swing."""
    return np.sort(np.random.default_rng(0).permutation(indices)[:most])


def _noise(residuals: Floats, view: Ints) -> float:
    """Per axis, allowing for the six numbers that each view's pose has absorbed."""
    spare = 1 - 3 * len(np.unique(view)) / len(view)
    return max(float(np.median(norm(residuals))) / median_length(2) / spare**0.5, MIN_NOISE_PX)


def _any_lens(camera: Camera) -> Floats:
    """The prior covariance of the corrections."""
    centre = _CENTRE_SIGMA * max(camera.size)
    radial = _FISHEYE_SIGMAS if camera.model == "equidistant" else _RADIAL_SIGMAS
    covariance = np.diag(np.square([0, _ASPECT_SIGMA, centre, centre, *radial]))
    covariance[:2, :2] += _FOCAL_SIGMA**2
    return covariance
