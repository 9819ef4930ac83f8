"""The mirror method on real photos, and against least squares started at the truth."""

import contextlib
import io
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from support.data import ABSENT, DATA, MIRROR_REFERENCES
from support.mirror import scenes, solve
from support.scoring import fit_from_truth, rms_errors

from benchmarks.tools import table
from mirror_calibration.cli import main as command_line
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import PATTERNS, spoil, three_points
from mirror_calibration.model.observations import Observations
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker


def apart(errors):
    shift, turn = rms_errors(np.reshape(errors, (-1, 6)))
    return f"{shift * 1e3:.2g} mm, {np.degrees(turn):.2g} deg"


def real_rows():
    for (name, reference), flags in product(MIRROR_REFERENCES.items(), (["--ideal"], [])):
        result = solved_real(name, *flags)[0]
        transform = result.transforms[0]
        errors = apart(transform.pose.minus(reference)), apart(transform.sigma)
        yield name, "ideal" if flags else "full", *errors, result.rms_px, result.verdict


def solved_real(name, *flags):
    """The result, and the corners that it is from: our own, where there are photos."""
    folder = DATA / "mirror" / name
    words = ["mirror", "--camera", folder / "camera.yaml", "--target", folder / "target.yaml"]
    if (folder / "images").exists():
        words += ["--images", folder / "images"]
    else:
        words += ["--observations", folder / "observations.csv"]
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        command_line([*words, *flags, "--out", out, "--no-report"])
        return read_result(Path(out)), read_observations(Path(out) / "observations.csv")


def simulated_row(label, spoiled=False, **settings):
    ours, best, our_points, best_points = [], [], [], []
    for scene, rng in scenes(50, **settings):
        observations = clean = scene.observe(rng, 0.3)
        if spoiled:
            observations, right = spoil(observations, rng, 0.1, 0.1, 54)
            clean = observations[right]
        result, (pose, points, _) = (
            solve(scene, observations, ideal=True),
            fit_from_truth(scene, clean),
        )
        if result.transforms:
            ours.append(result.transforms[0].pose.minus(scene.base_T_camera))
            best.append(pose.minus(scene.base_T_camera))
            our_points += [result.points[name] - scene.body[name] for name in result.points]
            best_points += [points[name] - scene.body[name] for name in result.points]
    ratio = f"{max(np.divide(rms_errors(ours), rms_errors(best))):.3f}"
    if our_points:
        ratio += f"; points {np.linalg.norm(our_points) / np.linalg.norm(best_points):.3f}"
    return label, f"{len(ours)} of 50", apart(ours), ratio


def minimal_rows():
    for noise in (0.5, 1.0):
        right = warned = 0
        for scene, rng in scenes(
            200, views=3, pattern=three_points(), distance=0.3, tilt=np.radians(12.5)
        ):
            observations = scene.observe(rng, noise)
            result, best = (
                solve(scene, observations, ideal=True),
                fit_from_truth(scene, observations)[0],
            )
            found = any(np.abs(t.pose.minus(best)).max() < 2e-3 for t in result.transforms)
            right += found
            warned += not found and (
                not result.transforms or "Another pose" in " ".join(result.reasons)
            )
        yield noise, f"{right} of 200", f"{warned} of {200 - right}"


def rendered_rows():
    cases = [(name, {"pattern": pattern, "distance": 0.33}) for name, pattern in PATTERNS.items()]
    for label, settings in [
        *cases,
        ("charuco, two mirrors", {"mirrors": 2, "views": 4, "distance": 0.2}),
    ]:
        misses, errors = [], []
        for scene, rng in scenes(3, **{"views": 16} | settings):
            renderer, views = MirrorRenderer(scene), []
            tracker = TargetTracker(scene.camera, scene.target, scene.planes.shape[1])
            for view, pose in enumerate(scene.arrangement.images()):
                found = tracker.detect(with_noise(renderer.render(scene.planes[view]), rng))
                points = np.array([scene.target.points[name] for name in found.features]).reshape(
                    -1, 3
                )
                misses.append(found.pixels - scene.camera.project(pose.apply(points)))
                views.append(
                    Observations.of_image(
                        str(view), found.features, found.pixels, placement=scene.placements[view]
                    )
                )
            errors.append(
                solve(scene, Observations.concatenate(views), ideal=True)
                .transforms[0]
                .pose.minus(scene.base_T_camera)
            )
        miss = np.vstack(misses)
        yield label, f"{np.linalg.norm(miss.mean(axis=0)):.4f}", f"{miss.std():.3f}", apart(errors)


def main():
    if DATA.exists():
        table(
            ["data", "model", "from the reference", "reported sigma", "RMS (px)", "verdict"],
            real_rows(),
        )
    else:
        print(f"The real data {ABSENT}.\n")
    table(
        ["scene", "answered", "RMS error", "times the best"],
        [
            simulated_row("20 views"),
            simulated_row("wall mirror, 30 views", motion="wall", views=30),
            simulated_row("two mirrors, 4 x 4 views", mirrors=2, views=4, distance=0.25),
            simulated_row("three mirrors, 4 x 4 x 4 views", mirrors=3, views=4, distance=0.15),
            simulated_row("20 views, 50 body points", body_points=50),
            simulated_row("20 views, 10% wrong corners, 10% end for end", spoiled=True),
        ],
    )
    table(
        ["minimal case: noise (px)", "right minimum", "misses refused or flagged"], minimal_rows()
    )
    table(
        ["rendered target", "corner bias (px)", "corner scatter (px)", "pose error"],
        rendered_rows(),
    )
