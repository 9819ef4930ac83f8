"""Whether the mirror method's sigmas, verdicts and guidance can be trusted."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
from support.data import DATA
from support.guided import views_until_good
from support.mirror import scenes, solve

from benchmarks.mirror_accuracy import solved_real
from benchmarks.tools import table
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.target import read_target
from mirror_calibration.mirror import calibrate_mirror
from mirror_calibration.model.observations import Observations


def coverage_rows():
    for warp in (0.0, 0.003):
        for views in (4, 10, 20):
            ratios = []
            for scene, rng in scenes(100, views=views):
                for transform in solve(scene, scene.observe(rng, 0.3, warp)).transforms:
                    ratios.append(transform.pose.minus(scene.base_T_camera) / transform.sigma)
            inside = (np.abs(ratios) < 3).mean()
            yield (
                f"{warp:.1%}",
                views,
                f"{np.sqrt(np.mean(np.square(ratios))):.2f}",
                f"{inside:.1%}",
            )


def as_it_is(noise, warp=0.0):
    return lambda scene, rng: solve(scene, scene.observe(rng, noise, warp))


def moved_half_way(scene, rng):
    direction, middle = rng.normal(size=3), scene.names[len(scene.names) // 2]
    shifted = scene.base_T_camera.perturbed(
        np.append(0.1 * direction / np.linalg.norm(direction), [0] * 3)
    )
    before, after = scene.observe(rng, 0.3), replace(scene, base_T_camera=shifted).observe(rng, 0.3)
    return solve(
        scene,
        Observations.concatenate([before[before.image < middle], after[after.image >= middle]]),
    )


def wrong_focal(factor):
    def result(scene, rng):
        camera = replace(scene.camera, fx=scene.camera.fx * factor, fy=scene.camera.fy * factor)
        return solve(replace(scene, camera=camera), scene.observe(rng, 0.3))

    return result


def verdict_rows():
    cases = [
        ("clean", {}, as_it_is(0.3)),
        ("wall mirror, 30 views", {"motion": "wall", "views": 30}, as_it_is(0.3)),
    ]
    for motion in ("hinged", "parallel"):
        cases += [
            (motion, {"motion": motion}, as_it_is(0.3)),
            (
                f"{motion}, 6 views, 1 px, warped",
                {"motion": motion, "views": 6},
                as_it_is(1.0, 0.003),
            ),
        ]
    cases += [("camera moved 10 cm half way", {}, moved_half_way)]
    cases += [
        (f"focal length {factor - 1:+.0%}", {}, wrong_focal(factor)) for factor in (0.7, 1.05, 1.02)
    ]
    for label, settings, result in cases:
        counts = Counter(result(scene, rng).verdict for scene, rng in scenes(50, **settings))
        yield label, counts["good"], counts["weak"], counts["failed"]


def subset_row(name, sizes, stride):
    folder, (full, observations) = DATA / "mirror" / name, solved_real(name)
    camera, target = read_camera(folder / "camera.yaml"), read_target(folder / "target.yaml")
    images = np.unique(observations.image)
    subsets = [subset for size in sizes for subset in combinations(images, size)][::stride]
    worst = [
        float(np.abs(transform.pose.minus(full.transforms[0].pose) / transform.sigma).max())
        for subset in subsets
        for transform in calibrate_mirror(
            camera, target, observations[np.isin(observations.image, subset)]
        ).result.transforms
    ]
    return name, len(subsets), len(worst), sum(ratio > 3 for ratio in worst), max(worst)


def guidance_rows():
    for distance, noise, ideal in ((0.4, 0.3, False), (0.5, 0.7, False), (0.5, 0.7, True)):
        settings = {"distance": distance, "noise": noise, "ideal": ideal}
        guided, random = (
            float(np.mean([views_until_good(seed, guided=way, **settings) for seed in range(12)]))
            for way in (True, False)
        )
        yield (
            "ideal" if ideal else "full",
            distance,
            noise,
            guided,
            random,
            f"{guided / random:.0%}",
        )


def main():
    table(["warp", "views", "RMS of error over sigma", "axes within 3 sigma"], coverage_rows())
    table(["50 scenes", "good", "weak", "failed"], verdict_rows())
    if DATA.exists():
        rows = (
            subset_row("monitor_chessboard", (3, 4), 1),
            subset_row("gopro_charuco", (4, 6, 8), 40),
        )
        table(["data", "subsets", "answered", "beyond 3 sigma", "worst (sigma)"], rows)
    table(
        ["model", "mirror at (m)", "noise (px)", "guided views", "random views", "share"],
        guidance_rows(),
    )
