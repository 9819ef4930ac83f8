"""The landmark method on simulated scenes: errors, honesty of the covariance, and PoseLib."""

from dataclasses import replace

import numpy as np

from benchmarks.tools import table
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import LandmarkOptions, locate
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import (
    LandmarkScene,
    before,
    corridor,
    three_circles,
    two_squares,
    with_wrong_features,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Transform
from mirror_calibration.tracking.features import FeatureTracker

SCENES = 100


def solved(scene: LandmarkScene, observations: Observations) -> Transform:
    """The equipment is exact here, and is said to be."""
    options = LandmarkOptions(focal_sigma=0, print_sigma=0)
    return locate(scene.camera, scene.target, observations, options=options).result.transforms[0]


def errors(scene: LandmarkScene, map_T_camera: Pose) -> list[float]:
    """Of the camera's pose, in millimetres and degrees."""
    shift, turn = np.linalg.norm(map_T_camera.minus(scene.map_T_camera[0]).reshape(2, 3), axis=1)
    return [shift * 1e3, np.degrees(turn)]


def chi_square(scene: LandmarkScene, transform: Transform) -> float:
    error = transform.pose.minus(scene.map_T_camera[0])
    return float(error @ np.linalg.solve(transform.covariance, error))


def by_poselib(scene: LandmarkScene, observations: Observations) -> Pose:
    """It gets undistorted pixels, an inlier threshold of 4 sigma, and its default refinement."""
    import poselib

    ideal = replace(scene.camera, distortion=())
    ends = ideal.project(scene.camera.rays(observations.pixel)).reshape(-1, 2, 2)
    lines = np.array([scene.target.pattern.lines[name] for name in observations.feature[::2]])
    camera = {
        "model": "PINHOLE", "width": ideal.width, "height": ideal.height,
        "params": [ideal.fx, ideal.fy, ideal.cx, ideal.cy],
    }  # fmt: skip
    pose, _ = poselib.estimate_absolute_pose_pnpl(
        np.zeros((0, 2)), np.zeros((0, 3)), ends[:, 0], ends[:, 1], lines[:, 0], lines[:, 1],
        camera, {"max_reproj_error": 2.0, "max_epipolar_error": 2.0}, {},
    )  # fmt: skip
    return scene.target.parent_T_target @ Pose(pose.R, pose.t).inverse()


def lines_row(count: int, wrong: float) -> list[object]:
    ours, theirs, squares = [], [], []
    for seed in range(SCENES):
        rng = np.random.default_rng(seed)
        scene = corridor(rng, lines=count)
        observations = with_wrong_features(scene.observe(rng, 0.5), wrong, rng)
        transform = solved(scene, observations)
        ours.append(errors(scene, transform.pose))
        theirs.append(errors(scene, by_poselib(scene, observations)))
        squares.append(chi_square(scene, transform))
    cells = [
        cell
        for shift, turn in (np.transpose(ours), np.transpose(theirs))
        for cell in (np.median(turn), turn.max(), np.median(shift))
    ]
    return [count, f"{wrong:.0%}", *cells, np.mean(squares)]


def circles_row(pixels: int) -> list[object]:
    found, squares, sigmas = [], [], []
    for seed in range(SCENES):
        rng = np.random.default_rng(seed)
        scene = three_circles(rng)
        transform = solved(scene, scene.observe(rng, 0.5, per_circle=pixels))
        found.append(errors(scene, transform.pose))
        sigmas.append(1e3 * np.linalg.norm(transform.sigma[:3]))
        squares.append(chi_square(scene, transform))
    shift, turn = np.transpose(found)
    within = int(((shift < 6) & (turn < 0.3)).sum())
    return [
        pixels,
        np.median(shift),
        shift.max(),
        np.median(turn),
        turn.max(),
        within,
        max(sigmas),
        np.mean(squares),
    ]


def squares_row(distance: float, views: int = 12) -> list[object]:
    """The distance is from the camera to the large square's centre."""
    rng = np.random.default_rng(round(distance))
    scene = before(two_squares(), rng, views, (distance, distance))
    renderer, tracker = LandmarkRenderer(scene), FeatureTracker(scene.camera, scene.target)
    origin, misses, verdicts = scene.target.parent_T_target.xyz, [], []
    for view in range(views):
        if found := tracker.detect(renderer.render(view)):
            transform = solved(scene, Observations.of_image("a", found.features, found.pixels))
            truth = np.linalg.norm(scene.map_T_camera.xyz[view] - origin)
            misses.append(abs(np.linalg.norm(transform.pose.xyz - origin) - truth))
            verdicts.append(transform.verdict)
    return [
        distance,
        f"{len(misses)} of {views}",
        np.mean(misses),
        max(misses),
        verdicts.count("good"),
    ]


def focal_row(count: int, views: int = 30) -> list[object]:
    misses = []
    for seed in range(views):
        rng = np.random.default_rng(seed)
        scene = corridor(rng, lines=count)
        guess = replace(scene.camera, fx=700.0, fy=760.0)
        options = LandmarkOptions(estimate_focal=True)
        result = locate(guess, scene.target, scene.observe(rng, 0.5), options=options).result
        if focal := result.details.get("focal"):
            misses.append(100 * max(abs(focal["fx"] / 1000 - 1), abs(focal["fy"] / 1000 - 1)))
    return [count, f"{len(misses)} of {views}", np.median(misses), max(misses)]


def main() -> None:
    per_solver = ["median deg", "worst deg", "median mm"]
    table(
        ["lines", "wrong", *per_solver, *(f"PoseLib {name}" for name in per_solver), "chi-square"],
        (lines_row(*case) for case in [(20, 0), (40, 0), (70, 0), (40, 0.3)]),
    )
    table(
        ["pixels an arc", "median mm", "worst mm", "median deg", "worst deg",
         "within 6 mm and 0.3 deg", "largest predicted RMS mm", "chi-square"],
        map(circles_row, (30, 60, 250)),
    )  # fmt: skip
    table(
        ["distance, m", "found", "mean error, m", "worst error, m", "good"],
        map(squares_row, (5.0, 6.0, 7.0, 8.0)),
    )
    table(["lines", "determined", "median focal error, %", "worst, %"], map(focal_row, (8, 20, 70)))
