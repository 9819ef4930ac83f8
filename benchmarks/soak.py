"""Ten minutes of images at 30 Hz through the three mirror nodes: memory, and service delay."""

import re
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tools import table
from mirror_calibration.formats.target import target_text
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.simulation.isolation import keep_to_this_machine
from mirror_calibration.simulation.rendering import with_noise

MINUTES, RATE = 10, 30
NODES = ("tracker", "solver", "publisher")


def resident_mb(process):
    return round(
        int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.popen.pid}/status").read_text())[1])
        / 1024
    )


def rows(ros, folder):
    from sensor_msgs.msg import CameraInfo, Image
    from std_msgs.msg import Header

    from mirror_calibration.nodes.ros.images import image_message
    from mirror_calibration.nodes.ros.messages import camera_info_message

    rng = np.random.default_rng(0)
    scene = mirror_scene(rng, 40, distance=0.33)
    renderer = MirrorRenderer(scene)
    messages = [
        image_message(Header(), with_noise(renderer.render(planes), rng)) for planes in scene.planes
    ]
    (folder / "target.yaml").write_text(target_text(scene.target))
    processes = [
        ros.start(name, target=folder / "target.yaml", output_dir=folder, ideal=True)
        for name in NODES
    ]
    images, infos = ros.publisher(Image, "image", 5), ros.publisher(CameraInfo, "camera_info", 5, 2)
    sent = [0]

    def publish():
        message = messages[sent[0] // RATE % len(messages)]
        message.header = Header(stamp=ros.node.get_clock().now().to_msg(), frame_id="optical")
        infos.publish(camera_info_message(scene.camera, message.header))
        images.publish(message)
        sent[0] += 1

    ros.node.create_timer(1 / RATE, publish)
    for minute in range(1, MINUTES + 1):
        ros.wait(lambda minute=minute: sent[0] >= minute * 60 * RATE, timeout=120)
        start = time.perf_counter()
        assert ros.call("/solver/solve").success
        delay = time.perf_counter() - start
        yield minute, sent[0], ros.status("/tracker")["images"], *map(resident_mb, processes), delay
    for process in processes:
        process.interrupt()


def main():
    keep_to_this_machine()
    from support.ros import Ros

    with tempfile.TemporaryDirectory() as folder:
        ros = Ros(Path(folder))
        try:
            header = [
                "minute",
                "images sent",
                "tracked",
                *(f"{name} MB" for name in NODES),
                "~/solve (s)",
            ]
            table(header, rows(ros, Path(folder)))
        finally:
            ros.close()
