"""The body in the camera's frame with no target: natural features and one measured distance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import cv2
import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings, has_converged
from mirror_calibration.estimation.duplicates import duplicate_images, of_one_camera
from mirror_calibration.estimation.problem import Vectors
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask, cross, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.geometry.triangulation import triangulate
from mirror_calibration.mirror.body import min_inliers, on_body
from mirror_calibration.mirror.calibrate import METHOD, MirrorCalibration, calibrate_mirror
from mirror_calibration.mirror.degeneracy import pencil_test
from mirror_calibration.mirror.initialize import initial_estimates
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.refine import supported
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import arrange_views
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.result import AXES, Result, Transform
from mirror_calibration.model.target import Features, Target

_MIN_SHARED = 8  # five fix an essential matrix, and the rest check it
_PAIRS_TRIED = 6
_GATE_PX = 3.0  # natural features are less exact than a target's corners


@dataclass(frozen=True)
class Distance:
    """Between two features of the body, in metres."""

    first: str
    second: str
    metres: float

    def __post_init__(self) -> None:
        if self.first == self.second or not 0 < self.metres < np.inf:
            raise InputError("the distance must be positive, and between two different features")


def reconstruct_unmarked(
    camera: Camera,
    observations: Observations,
    distance: Distance,
    options: MirrorOptions | None = None,
) -> MirrorCalibration:
    """The result has no transform, and its points are in the camera's frame.

    With no known shape to tell them by, the mirror and the intrinsics are taken as exact.
    """
    options = replace(options or MirrorOptions(), reconstruct=True, ideal=True)
    given = observations
    observations = of_one_camera(given)[0]
    observations = observations[~np.isin(observations.image, list(duplicate_images(observations)))]
    for name in (distance.first, distance.second):
        if (observations.feature == name).sum() < 2:
            raise InputError(f"feature {name!r} of the measured distance is not seen in two views")
    try:
        with np.errstate(all="ignore"):
            free, points = _bundle_adjust(camera, observations, distance, options)
            test = pencil_test(free, 0)
        if test.degenerate:
            raise UndeterminedError(test.finding(np.eye(3), options.camera_frame, options.mirrors))
    except UndeterminedError as error:
        return MirrorCalibration(Result.failed(METHOD, error.finding))
    except np.linalg.LinAlgError as error:
        return MirrorCalibration(Result.failed(METHOD, Finding("unobservable", str(error))))

    # The points now serve as a target, which brings in the other features and the usual checks.
    usual = calibrate_mirror(camera, Target(Features(points)), given, options).result
    if not usual.transforms:
        return MirrorCalibration(usual)
    camera_T_body = usual.transforms[0].pose.inverse()
    # The body's axes are arbitrary, so only the place of its origin, a measured feature, is judged.
    covariance = inverse_covariance(
        free.target_T_camera, free.uncertainty.covariance * test.inflation
    )
    judged, findings = judge(
        Transform(options.camera_frame, "the body", camera_T_body, covariance, unobserved=AXES[3:]),
        options.tolerance,
        [finding for finding in usual.findings if finding.code != "uncertain"]
        + convergence_findings(has_converged(free.fit), "Tilt the mirror further."),
        "Add views with the mirror closer and tilted further.",
    )
    body = {name: camera_T_body.apply(point) for name, point in {**points, **usual.points}.items()}
    details = {key: usual.details[key] for key in ("views", "noise_px", "mirror_planes")}
    details["points_frame"] = options.camera_frame
    details["position_sigma"] = float(judged.sigma[:3].max())
    verdict = overall([judged], findings)
    result = replace(usual, verdict=verdict, reasons=findings, transforms=[], points=body)
    return MirrorCalibration(replace(result, details=details))


def _bundle_adjust(
    camera: Camera, observations: Observations, distance: Distance, options: MirrorOptions
) -> tuple[MirrorSolution, dict[str, Floats]]:
    """Adjust a two-view structure against all views. Returns the fit and the body's points."""
    ends = (distance.first, distance.second)
    tried = []
    for points in _structures(camera, observations, ends, mirrored=options.mirrors % 2 == 1):
        scale = distance.metres / norm(points[ends[0]] - points[ends[1]])
        points = {name: scale * (point - points[ends[0]]) for name, point in points.items()}
        views = arrange_views(camera, Target(Features(points)), observations, options)
        views = views.only(np.bincount(views.view, minlength=len(views)) >= 6)
        if len(views) >= 3:
            errors = np.nan_to_num(views.pnp(options.seed).error, posinf=1e9)
            tried.append((float(np.quantile(errors, 0.7)), points, views))
    if not tried:
        sentence = (
            f"Too few views: 3 are needed, two of which share {_MIN_SHARED} features, both ends of "
            "the measured distance among them. Tilt the mirror in small steps, in both directions."
        )
        raise UndeterminedError(Finding("too_few_views", sentence))
    _, points, views = min(tried, key=lambda entry: entry[0])
    poses = views.pnp(options.seed)
    usable = supported(views, poses.valid[:, 0], {})
    views = views.only(usable)
    initial = initial_estimates(
        views, poses.candidates[usable], poses.valid[usable], _GATE_PX, options.seed, polish=True
    )[0]

    names, member = factorize(observations.feature[views.source])
    values = np.array([points[name] for name in names])
    state = {**initial.arrangement.state(views), "points": Vectors(values)}
    first, second = (names.index(end) for end in ends)
    solution = MirrorSolution.of_points(views, state, member, _gauge(values, first, second))
    values = solution.fit.state["points"].value
    placed = np.bincount(member, solution.inliers) >= min_inliers(np.bincount(member))
    placed &= on_body(solution, values, views.view, member, options.body_radius, values[first])
    if placed.sum() < _MIN_SHARED:
        sentence = (
            f"Only {placed.sum()} features fit a body within {options.body_radius:g} m of the camera. "
            "Check that the measured distance is in metres."
        )
        raise UndeterminedError(Finding("implausible_scale", sentence))
    return solution, {name: values[i] for i, name in enumerate(names) if placed[i]}


def _gauge(points: Floats, first: int, second: int) -> Mask:
    """Two points and one coordinate of a third fix the body's frame and scale, and nothing else."""
    fixed = np.zeros(points.shape, dtype=bool)
    swings = cross(points[second] - points[first], points - points[first])
    third = np.argsort(norm(swings))[len(points) * 2 // 3]
    fixed[[first, second]] = fixed[third, np.abs(swings[third]).argmax()] = True
    return fixed


def _structures(
    camera: Camera, observations: Observations, ends: tuple[str, str], *, mirrored: bool
) -> Iterator[dict[str, Floats]]:
    """The points, up to scale, from each relative pose that a good pair of views allows."""
    frames = [
        dict(zip(rows.feature.tolist(), camera.rays(rows.pixel), strict=True))
        for rows in observations.by_image().values()
        if np.isin(ends, rows.feature).all()
    ]
    frames = frames[:: 1 + len(frames) // 30]
    pairs = []
    for first, second in combinations(frames, 2):
        shared = [name for name in first if name in second]
        if len(shared) >= _MIN_SHARED:
            parallax = norm(first[ends[0]] - second[ends[0]])
            pairs.append((len(shared) * parallax, shared, first, second))
    for _, shared, *pair in sorted(pairs, key=lambda entry: -entry[0])[:_PAIRS_TRIED]:
        first_rays, second_rays = (np.array([frame[name] for name in shared]) for frame in pair)
        point = np.tile(np.arange(len(shared)), 2)
        for second_T_first in _relative_poses(first_rays, second_rays, _GATE_PX / camera.focal):
            eye = second_T_first.inverse()
            origins = np.repeat([np.zeros(3), eye.xyz], len(shared), axis=0)
            rays = np.vstack([first_rays, second_rays @ eye.rotation.T])
            points = triangulate(origins, rays, point, len(shared))
            misses = norm(unit(points[point] - origins) - rays).reshape(2, -1).max(axis=0)
            good = misses < _GATE_PX / camera.focal
            points *= [1, 1, -1 if mirrored else 1]
            found = {name: points[i] for i, name in enumerate(shared) if good[i]}
            if good.mean() > 0.5 and len(found) >= _MIN_SHARED and set(ends) <= set(found):
                yield found


def _relative_poses(first: Floats, second: Floats, gate: float) -> list[Pose]:
    """From the essential matrix (Nister, PAMI 26, 2004), and from a homography for a flat body."""
    a, b = first[:, :2] / first[:, 2:], second[:, :2] / second[:, 2:]
    options = []
    essential = cv2.findEssentialMat(a, b, np.eye(3), cv2.RANSAC, 0.999, gate / 2)[0]
    if essential is not None:
        *turns, shift = cv2.decomposeEssentialMat(essential[:3])
        options += [(turn, sign * shift) for turn in turns for sign in (1, -1)]
    homography = cv2.findHomography(a, b, cv2.RANSAC, gate)[0]
    if homography is not None:
        options += zip(*cv2.decomposeHomographyMat(homography, np.eye(3))[1:3], strict=True)
    return [Pose(turn, unit(shift.ravel())) for turn, shift in options]
