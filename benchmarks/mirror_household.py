"""The mirror method with the equipment that people have, on exactly traced scenes."""

import contextlib
import io
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from support.scoring import rms_errors
from support.seeds import generators, seed

from benchmarks.tools import table
from mirror_calibration.cli import main as command_line
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.result import read_result
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.simulation.household import (
    IN_HAND,
    WEBCAM,
    Defects,
    household_scene,
    waved_scene,
)
from mirror_calibration.report.folder import input_files

SCENES, VIDEOS = 30, 5
NOISE, WAVED_NOISE = 0.1, 0.15
USUAL = Defects()
DEFECTS = {
    "none": USUAL.only(),
    "glass": USUAL.only("glass"),
    "curvature": USUAL.only("curvature", "astigmatism"),
    "intrinsics": USUAL.only("focal", "aspect", "centre", "distortion"),
    "print": USUAL.only("stretch", "bow"),
    "all": USUAL,
}
OTHER_FORMS = {
    "ripples, 0.1 mrad": Defects(ripples=1e-4),
    "ripples, 0.3 mrad": Defects(ripples=3e-4),
    "dents, 0.5 mrad": Defects(dents=5e-4),
    "roll, 30 deg": Defects(roll=np.radians(30)),
    "all three": Defects(ripples=3e-4, dents=5e-4, roll=np.radians(30)),
    "curvature 4 times as large": Defects(curvature=0.02, astigmatism=0.008),
    "intrinsics 4 times as far off": Defects(focal=0.016, aspect=0.002, centre=12, distortion=0.02),
    "print 4 times as far off": Defects(stretch=0.008, bow=0.0012),
}
WIDE_ANGLE = replace(WEBCAM, distortion=(-0.25, 0.07, 0.0, 0.0, 0.0))
SCORES = ["RMS error", "good", "failed", "axes within 3 sigma", "RMS of error over sigma"]


def scores(runs):
    """Of pairs of a result and the true pose. Failed results are counted, and not scored."""
    answers = [(result.transforms[0], truth) for result, truth in runs if result.transforms]
    counts = f"{sum(r.verdict == 'good' for r, _ in runs)} of {len(runs)}", len(runs) - len(answers)
    if not answers:
        return "", *counts, "", ""
    errors = np.array([answer.pose.minus(truth) for answer, truth in answers])
    ratios = errors / [answer.sigma for answer, _ in answers]
    shift, turn = rms_errors(errors)
    return (
        f"{shift * 1e3:.2f} mm, {np.degrees(turn):.3f} deg",
        *counts,
        f"{(np.abs(ratios) < 3).mean():.1%}",
        f"{np.sqrt(np.square(ratios).mean()):.2f}",
    )


def model_rows(make, cases, noise, count):
    """The papers' model and the full one, on the same observations."""
    for label, defects in cases.items():
        runs = {"ideal": [], "full": []}
        for rng in generators(count):
            scene = make(rng, defects=defects)
            inputs = scene.camera, scene.target, scene.observe(rng, noise)
            for model, results in runs.items():
                result = calibrate_mirror(*inputs, MirrorOptions(ideal=model == "ideal")).result
                results.append((result, scene.base_T_camera))
        for model, results in runs.items():
            yield label, model, *scores(results)


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()):
        status = command_line([str(word) for word in words])
    assert status in (0, 3), words


def solved(folder, *flags):
    """By the command line, which leaves its files in `result`."""
    out = folder / "result"
    run("mirror", "--target", folder / "target.yaml", *flags, "--out", out, "--no-report")
    return read_result(out)


def video_rows(count, frames=200):
    runs = {"ideal": [], "full": []}
    for draw in range(count):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            run(
                "simulate",
                "mirror",
                "--waved",
                "--views",
                frames,
                "--seed",
                seed(draw),
                "--out",
                folder,
            )
            truth = read_result(folder / "truth.yaml").transforms[0].pose
            inputs = ["--camera", folder / "camera.yaml", "--images", folder / "images"]
            runs["ideal"].append((solved(folder, *inputs, "--ideal"), truth))
            runs["full"].append((solved(folder, *inputs), truth))
    for model, results in runs.items():
        yield "rendered, in a hand", model, *scores(results)


def opencv_camera(target, observations, size):
    """A flat board's reflection is a flat board seen from behind, so OpenCV takes it as it is."""
    views = observations.by_image().values()
    points = [view.locate(target.points)[0].astype(np.float32) for view in views]
    pixels = [view.pixel.astype(np.float32) for view in views]
    _, k, distortion, *_ = cv2.calibrateCamera(points, pixels, size, None, None)
    return Camera(*size, k[0, 0], k[1, 1], k[0, 2], k[1, 2], "plumb_bob", tuple(distortion.ravel()))


def our_camera(scene, observations):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in input_files(scene.camera, scene.target, observations).items():
            (folder / file).write_text(text)
        result = solved(
            folder, "--observations", folder / "observations.csv",
            "--estimate-intrinsics", "--image-size", *scene.camera.size,
        )  # fmt: skip
        refined = folder / "result" / "camera_refined.yaml"
        return result, read_camera(refined) if result.transforms else None


def no_camera_rows(count):
    runs = {"`--estimate-intrinsics`": [], "`calibrateCamera`, then `--ideal`": []}
    for rng in generators(count):
        scene = household_scene(rng, 30, camera=WIDE_ANGLE, tilt=np.radians(20))
        observations = scene.observe(rng, NOISE)
        camera = opencv_camera(scene.target, observations, scene.camera.size)
        theirs = calibrate_mirror(camera, scene.target, observations, MirrorOptions(ideal=True))
        answers = our_camera(scene, observations), (theirs.result, camera)
        for results, answer in zip(runs.values(), answers, strict=True):
            results.append((*answer, scene))
    for label, results in runs.items():
        focal = [c.focal / scene.true_camera.focal - 1 for _, c, scene in results if c]
        poses = [(result, scene.base_T_camera) for result, _, scene in results]
        yield label, f"{np.sqrt(np.mean(np.square(focal))):.2%}", *scores(poses)


def main(scenes=SCENES, videos=VIDEOS):
    table(["defect", "model", *SCORES], model_rows(household_scene, DEFECTS, NOISE, scenes))
    table(
        ["all defects, and", "model", *SCORES],
        model_rows(household_scene, OTHER_FORMS, NOISE, scenes),
    )
    waves = {"all defects": USUAL, "and in a hand": IN_HAND}
    table(["waved for 20 s", "model", *SCORES], model_rows(waved_scene, waves, WAVED_NOISE, scenes))
    table(["waved for 20 s", "model", *SCORES], video_rows(videos))
    table(["no camera file", "RMS error of focal length", *SCORES], no_camera_rows(scenes))
