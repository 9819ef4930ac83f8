"""Processor time an image, a long recording, and the node's memory under a 30 Hz stream."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.soak import resident_mb
from benchmarks.tools import in_new_process, table
from mirror_calibration.formats.target import target_text
from mirror_calibration.landmark import locate
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, SCENES
from mirror_calibration.model.target import Features
from mirror_calibration.simulation.isolation import keep_to_this_machine
from mirror_calibration.tracking.detection import Detection
from mirror_calibration.tracking.features import FeatureTracker
from mirror_calibration.tracking.tracker import TargetTracker

RATE, SECONDS = 30, 120


def solving_seconds(name, views):
    rng = np.random.default_rng(0)
    scene = SCENES[name](rng, views)
    observations = scene.observe(rng, 0.3, per_circle=24)
    start = time.process_time()
    assert len(locate(scene.camera, scene.target, observations).result.transforms) == views
    return time.process_time() - start


def live_seconds(name, views=20):
    """An image at a time, each with a fit of the equipment of its own."""
    rng = np.random.default_rng(0)
    scene = SCENES[name](rng, views)
    images = scene.observe(rng, 0.3, per_circle=24).by_image().values()
    start = time.process_time()
    for observations in images:
        locate(scene.camera, scene.target, observations)
    return (time.process_time() - start) / views


def tracking_seconds(name, frames=10):
    scene = SCENES[name](np.random.default_rng(0), 1)
    image = LandmarkRenderer(scene).render(0)
    tracker = (
        FeatureTracker(scene.camera, scene.target, scene.map_T_camera[0])
        if isinstance(scene.target.pattern, Features)
        else TargetTracker(scene.camera, scene.target, 0)
    )
    assert tracker.track(image)
    start = time.process_time()
    for _ in range(frames):
        tracker.track(image)
    return (time.process_time() - start) / frames


def stream(ros, folder):
    from sensor_msgs.msg import CameraInfo, PointCloud2
    from std_msgs.msg import Header
    from support.ros import tf_message
    from tf2_msgs.msg import TFMessage

    from mirror_calibration.nodes.ros import messages

    rng = np.random.default_rng(0)
    scene = SCENES["squares"](rng, 50).on_an_arm()
    views, hands = list(scene.observe(rng, 0.2).by_image().values()), scene.base_T_hand
    (folder / "target.yaml").write_text(target_text(scene.target))
    node = ros.start("landmark", target=folder / "target.yaml")
    ros.latch("/tf_static", ("hand", "optical", HAND_T_CAMERA))
    tf, info = ros.publisher(TFMessage, "/tf"), ros.publisher(CameraInfo, "camera_info")
    seen, sent = ros.publisher(PointCloud2, "observations"), [0]

    def publish():
        stamp, view = 100 + sent[0] / RATE, sent[0] % len(views)
        header = Header(stamp=messages.time_message(stamp), frame_id="optical")
        tf.publish(tf_message(("base_link", "hand", hands[view]), stamp=stamp))
        info.publish(messages.camera_info_message(scene.camera, header))
        detection = Detection(views[view].feature.tolist(), views[view].pixel)
        seen.publish(messages.observations_message(header, detection))
        sent[0] += 1

    ros.node.create_timer(1 / RATE, publish)
    for seconds in range(SECONDS // 3, SECONDS + 1, SECONDS // 3):
        ros.wait(lambda seconds=seconds: sent[0] >= seconds * RATE, timeout=SECONDS)
        status = ros.status("/landmark")
        yield seconds, status["images"], status["poses"], status["skipped"], resident_mb(node)


def main():
    rendered = ("charuco", "squares", "dots", "box")
    table(
        ["scene", "tracking, ms", "solving, ms", "alone, ms"],
        (
            [
                name,
                1e3 * tracking_seconds(name) if name in rendered else "",
                50 * solving_seconds(name, 20),
                1e3 * live_seconds(name),
            ]
            for name in SCENES
        ),
    )
    table(
        ["charuco images", "seconds", "peak MB"],
        ([views, *in_new_process(solving_seconds, "charuco", views)] for views in (200, 2000)),
    )
    keep_to_this_machine()
    from support.ros import Ros

    with tempfile.TemporaryDirectory() as folder:
        ros = Ros(Path(folder))
        try:
            table(["seconds", "images", "poses", "skipped", "MB"], stream(ros, Path(folder)))
        finally:
            ros.close()
