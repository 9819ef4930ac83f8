"""Time and memory of the mirror method and its tracker, on one thread."""

import contextlib
import io
import itertools
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.tools import best_time, in_new_process, table
from mirror_calibration.cli import main as command_line
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import BOARD, CAMERA, mirror_scene
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker

# pycalib-simple has no lens model.
PINHOLE = replace(CAMERA, distortion=())


def write_scene(folder, views, **settings):
    rng = np.random.default_rng(0)
    scene = mirror_scene(rng, views, camera=PINHOLE, tilt=0.2, **settings)
    observations = scene.observe(rng, 0.3)
    for name, text in input_files(scene.camera, scene.target, observations).items():
        (folder / name).write_text(text)
    words = ["mirror", "--camera", folder / "camera.yaml", "--target", folder / "target.yaml"]
    words += ["--observations", folder / "observations.csv", "--no-report", "--out", folder / "out"]
    return scene, observations, [str(word) for word in words]


def solve(words):
    with contextlib.redirect_stdout(io.StringIO()):
        assert command_line(words) == 0


def timed_solve(words):
    return best_time(lambda: solve(words), 1)


def pycalib_time(scene, observations):
    from pycalib import mirror

    pixels = np.full((len(scene.names), len(BOARD.corners), 2), np.nan)
    for view, rows in enumerate(observations.by_image().values()):
        pixels[view, rows.feature.astype(int)] = rows.pixel
    problem = BOARD.corners, pixels, PINHOLE.matrix
    return best_time(lambda: mirror.tnm_ba(*problem, *mirror.tnm(*problem)[:4]), 2)


def solver_rows(folder):
    scene, observations, words = write_scene(folder, 100)
    ideal = best_time(lambda: solve([*words, "--ideal"]), 20)
    ours, theirs = best_time(lambda: solve(words), 10), pycalib_time(scene, observations)
    yield "100 views of 54 points, `--ideal`", f"{ideal * 1e3:.0f} ms"
    yield "the same, pycalib-simple", f"{theirs:.2f} s, {theirs / ideal:.0f} times as long"
    yield "the same, full model", f"{ours * 1e3:.0f} ms, {ours / ideal:.1f} times `--ideal`"
    command = [sys.executable, "-m", "mirror_calibration", *words]
    cold = best_time(lambda: subprocess.run(command, capture_output=True, check=True))
    yield "the same, with Python's start and imports", f"{cold * 1e3:.0f} ms"
    words = write_scene(folder, 1000)[2]
    large, peak = best_time(lambda: solve(words), 5), in_new_process(solve, words)[1]
    yield "1,000 views", f"{large * 1e3:.0f} ms, {large / ours:.1f} times 100 views, {peak:.0f} MB"
    words = write_scene(folder, 50, body_points=1000)[2]
    seconds, peak = in_new_process(timed_solve, [*words, "--reconstruct"])
    yield "1,000 body points in 50 views", f"{seconds:.1f} s, {peak:.0f} MB"


def tracker_rows():
    camera = Camera(1920, 1080, 1400, 1400, 960, 540, distortion=CAMERA.distortion)
    codes = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    theirs = cv2.aruco.CharucoDetector(cv2.aruco.CharucoBoard((10, 7), 0.025, 0.018, codes))
    for distance, noise in itertools.product((0.2, 0.4), (0.5, 2.0)):
        rng = np.random.default_rng(0)
        scene = mirror_scene(rng, 1, camera=camera, distance=distance, tilt=0.05)
        still = MirrorRenderer(scene).render(scene.planes[0])
        frames = [with_noise(np.roll(still, 2 * i, axis=1), rng, noise) for i in range(20)]
        flipped, tracker = (
            [cv2.flip(frame, 1) for frame in frames],
            TargetTracker(camera, scene.target),
        )
        assert len(tracker.track(frames[0])) >= len(theirs.detectBoard(flipped[0])[0]) > 40
        there_and_back = (frames + frames[::-1]) * 3  # long enough to include the periodic search
        ours = best_time(lambda t=tracker, f=there_and_back: list(map(t.track, f))) / len(
            there_and_back
        )
        full = best_time(lambda f=flipped: list(map(theirs.detectBoard, f))) / len(frames)
        yield distance, noise, ours * 1e3, full * 1e3, ours / full


def main():
    with tempfile.TemporaryDirectory() as folder:
        table(["case", "measured"], solver_rows(Path(folder)))
    table(
        ["mirror at (m)", "noise (grey levels)", "tracker (ms)", "OpenCV (ms)", "ratio"],
        tracker_rows(),
    )
