"""The papers' sweeps: two closed forms and the refinement, beside the Cramer-Rao bound."""

from itertools import combinations, islice

import numpy as np
from matplotlib.figure import Figure
from support.mirror import solve
from support.scoring import fit_from_truth

from benchmarks.tools import IMAGES, table
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through
from mirror_calibration.geometry.rotations import angle_between, exp
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.closed_form import from_all_views, from_triplet, mismatch
from mirror_calibration.mirror.simulation.scene import MirrorScene, three_points
from mirror_calibration.mirror.views import arrange_views
from mirror_calibration.model.target import Features, Target

RUNS = 40
# The papers give no focal length; this one is like their experiment's, with no edge to the image.
CAMERA = Camera(4096, 4096, 800, 800, 2048, 2048)
BASE = {"noise": 1.0, "distance": 0.3, "span": 25, "views": 3, "points": 3, "mirrors": 1}
SWEEPS = {
    "noise": ("noise (px)", [0.25, 0.5, 1.0, 2.0]),
    "distance": ("mirror distance (m)", [0.2, 0.3, 0.8, 1.5]),
    "span": ("angular range (deg)", [10, 18, 25, 40]),
    "views": ("views", [3, 6, 20, 100]),
    "points": ("points", [3, 4, 10, 50]),
    "mirrors": ("mirrors", [1, 2, 3]),
}
CURVES = ("triplet", "all views", "refined", "bound")


def paper_scene(rng, distance, span, views, points, mirrors):
    """Corners of a 20 cm square, or more points in a 20 cm cube; each mirror on a cone of `span`."""
    extra = {
        f"p{i}": point
        for i, point in enumerate(rng.uniform([0, 0, -0.2], [0.2, 0.2, 0], (points - 3, 3)))
    }
    target = Target(
        Features({**three_points().points, **extra}), Pose(np.eye(3), np.array([-0.1, 0.2, -0.05]))
    )

    def tree(depth):
        if depth == mirrors:
            return [([], [])]
        ahead, paths = np.array([0, 0, (-1.0) ** (mirrors - 1 - depth)]), []
        for i, angle in enumerate(rng.uniform(0, 7) + np.arange(views) * 2 * np.pi / views):
            turn = exp(np.radians(span / 2) * np.array([np.cos(angle), np.sin(angle), 0]))
            plane = plane_through(turn @ ahead, distance * ahead)
            paths += [([plane, *planes], [str(i), *names]) for planes, names in tree(depth + 1)]
        return paths

    planes, names = zip(*tree(0), strict=True)
    return MirrorScene(
        CAMERA, target, Pose.identity(), np.array(planes), ["/".join(n[:-1]) for n in names]
    )


def closed_forms(scene, observations):
    """Both are given each view's right P3P solution; the triplet is the one that fits best."""
    views = arrange_views(scene.camera, scene.target, observations, MirrorOptions())
    poses, truth = views.pnp(0), scene.arrangement.images()
    turns = np.where(
        poses.valid, angle_between(poses.candidates.rotation, truth.rotation[:, None]), np.inf
    )
    to_centre = Pose(np.eye(3), views.centre)
    images = poses.candidates[np.arange(len(views)), turns.argmin(axis=1)] @ to_centre
    triplets = images[
        np.array(list(islice(combinations(np.arange(len(views))[:: 1 + len(views) // 12], 3), 300)))
    ]
    options = from_triplet(triplets)
    best = options[np.square(mismatch(options[:, None], triplets)).sum(axis=1).argmin()]
    return [
        scene.target.pose @ to_centre @ pose.inverse() for pose in (best, from_all_views(images))
    ]


def measure(noise, **settings):
    """Per curve, the worst axis's RMS in mm and degrees; and the runs answered."""
    errors = {curve: [] for curve in CURVES}
    for rng in map(np.random.default_rng, range(RUNS if settings["mirrors"] == 1 else RUNS // 4)):
        scene = paper_scene(rng, **settings)
        observations = scene.observe(rng, noise)
        exact = fit_from_truth(scene, scene.observe(rng, 0))[2]
        errors["bound"].append(noise * np.sqrt(np.diag(exact.covariance("camera")[0])))
        errors["refined"] += [
            t.pose.minus(scene.base_T_camera)
            for t in solve(scene, observations, ideal=True).transforms
        ]
        if settings["mirrors"] == 1:
            for curve, pose in zip(CURVES, closed_forms(scene, observations), strict=False):
                errors[curve].append(pose.minus(scene.base_T_camera))
    worst = {
        curve: np.sqrt(np.mean(np.square(rows), axis=0)).reshape(2, 3).max(axis=1)
        * [1e3, 180 / np.pi]
        if rows
        else np.full(2, np.nan)
        for curve, rows in errors.items()
    }
    return worst, f"{len(errors['refined'])} of {len(errors['bound'])}"


def main():
    figure, rows, cache = Figure(figsize=(10, 5.5), constrained_layout=True), [], {}
    for axes, (key, (label, values)) in zip(
        figure.subplots(2, 3).ravel(), SWEEPS.items(), strict=True
    ):
        curves = []
        for value in values:
            settings = BASE | {key: value}
            name = tuple(settings.values())
            worst, answered = cache[name] = cache.get(name) or measure(**settings)
            curves.append([worst[curve][0] for curve in CURVES])
            cells = [
                "" if np.isnan(worst[c][0]) else f"{worst[c][0]:.3g}, {worst[c][1]:.2g}"
                for c in CURVES
            ]
            rows.append([f"{label} {value}", *cells, answered])
        for curve, column, style in zip(
            CURVES, np.transpose(curves), ("s:", "^:", "o-", "k--"), strict=True
        ):
            axes.semilogy(values, column, style, label=curve)
        axes.set(xlabel=label, ylabel="worst axis, RMS (mm)")
    figure.axes[0].legend()
    figure.savefig(IMAGES / "mirror_sweeps.png", dpi=80)
    table(["mm, degrees", *CURVES, "answered"], rows)
