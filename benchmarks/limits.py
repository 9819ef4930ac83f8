"""Time and memory of the readers at a usual size and at ten times that."""

import tempfile
from pathlib import Path

import cv2
import numpy as np
from support.bags import BagWriter

from benchmarks.mirror_speed import timed_solve
from benchmarks.tools import best_time, in_new_process, table
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory, tum_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Features, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker


def timed_read(reader, path):
    return best_time(lambda: reader(path), 1)


def timed_detection(path, camera, target):
    def detect():
        assert len(TargetTracker(camera, target).detect(read_photo(path, camera))) > 40

    return best_time(detect, 1)


def rows(folder, times):
    rng, path = np.random.default_rng(0), folder / "file"
    scene = mirror_scene(rng, 10, distance=0.3)
    renderer = MirrorRenderer(scene)
    pictures = [with_noise(renderer.render(planes), rng) for planes in scene.planes]

    views = [
        Observations.of_image(str(i), range(50), rng.random((50, 2))) for i in range(2000 * times)
    ]
    path.write_text(observations_text(Observations.concatenate(views)))
    yield (
        f"observations, {100_000 * times:,} rows",
        *in_new_process(timed_read, read_observations, path),
    )
    count = 20_000 * times
    path.write_text(
        tum_text(Trajectory(np.arange(count) / 30, Pose.from_planar(rng.random((count, 3)))))
    )
    yield f"trajectory, {count:,} poses", *in_new_process(timed_read, read_trajectory, path)
    path.write_text(
        target_text(Target(Features({str(i): rng.random(3) for i in range(1000 * times)})))
    )
    yield f"target, {1000 * times:,} points", *in_new_process(timed_read, read_target, path)

    camera = scene.camera.resized(2.5 if times == 1 else 8)
    cv2.imwrite(str(folder / "photo.jpg"), cv2.resize(pictures[0], camera.size))
    label = f"photo, {camera.width * camera.height / 1e6:.0f} megapixels, read and detected"
    yield label, *in_new_process(timed_detection, folder / "photo.jpg", camera, scene.target)

    count, bag_path = 300 * times, folder / f"bag{times}"
    with BagWriter(bag_path, "mcap") as bag:
        bag.camera_info("/camera_info", 1, scene.camera)
        for i in range(count):
            bag.image("/image", 1 + i / 30, pictures[i // 30 % 10])
    path.write_text(target_text(scene.target))
    words = ["mirror", "--bag", bag_path, "--target", path, "--out", folder / "out", "--no-report"]
    yield f"bag, {count:,} images of 1024x768, solved", *in_new_process(timed_solve, words)


def main():
    with tempfile.TemporaryDirectory() as folder:
        measured = zip(rows(Path(folder), 1), rows(Path(folder), 10), strict=True)
        table(
            ["input", "seconds", "peak MB"],
            ((n, s, round(m)) for pair in measured for n, s, m in pair),
        )
