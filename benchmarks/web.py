"""What the phone page costs the tracker of a 1080p camera, and the network."""

import array
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from benchmarks.tools import ROOT, table
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.simulation.isolation import keep_to_this_machine
from mirror_calibration.simulation.rendering import with_noise

CAMERA = Camera(1920, 1080, 1400.0, 1400.0, 959.5, 539.5)
ROUNDS, SECONDS, NOISE = 16, 1.5, 5.0
CLIENTS = ("none", "stalled", "reading")


def pictures():
    """Texture everywhere, and each colour with its own noise. Raw, DDS would set the pace."""
    rng = np.random.default_rng(0)
    scene = mirror_scene(rng, 1, camera=CAMERA)
    grey = MirrorRenderer(scene, furnished=True).render(scene.planes[0])
    for _ in range(4):
        colour = np.dstack([with_noise(grey, rng, NOISE) for _ in range(3)])
        yield array.array(
            "B", cv2.imencode(".jpg", colour, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
        )


def clocks(pid):
    """Seconds: of the wall, of the wall less the tracking thread's wait for a core, and of CPU in
    that thread and in all."""
    threads = {
        int(task.name): np.array((task / "schedstat").read_text().split()[:2], float) / 1e9
        for task in Path(f"/proc/{pid}/task").iterdir()
    }
    now, (running, waiting) = time.monotonic(), threads[pid]
    return np.array([now, now - waiting, running, sum(threads.values())[0]])


def browse(page, client, until):
    """The pictures and bytes received. A stalled page still asks for the state, so it is drawn for."""
    shown, count, size, asked = "0", 0, 0, 0.0
    with ExitStack() as stack:
        if client == "stalled":
            stack.enter_context(page.stalled_client())
        while client != "none" and (now := time.monotonic()) < until:
            replies = []
            if now > asked + 0.25:
                replies, asked = [page.request("state")], now
            if client == "reading":
                replies.append(page.request(f"picture?shown={shown}"))
                shown = replies[-1].headers.get("Picture-Number", shown)
                count += replies[-1].status == 200
            else:
                time.sleep(0.25)
            size += sum(len(reply.body) + len(str(reply.headers)) for reply in replies)
    return count, size


def measure(ros):
    """By client, a row for each round: frames, the four clocks, pictures and bytes."""
    from sensor_msgs.msg import CompressedImage, PointCloud2
    from support.live_mirror import header, latch_camera
    from support.web import Page, guide

    messages = cycle(
        [CompressedImage(header=header(), format="jpeg", data=jpeg) for jpeg in pictures()]
    )
    pid = ros.start("tracker", target=ROOT / "config/demo_target.yaml").popen.pid
    page, seen = Page(ros, ros.start("web", port=0)), ros.collect(PointCloud2, "observations")
    latch_camera(ros, CAMERA)
    guide(ros, "Tilt the top of the mirror towards you")
    images = ros.publisher(CompressedImage, "image/compressed", 5)

    def feed(until):
        """As fast as it tracks, with images always waiting."""
        seen.clear()
        sent = 0
        while time.monotonic() < until:
            images.publish(next(messages))
            sent += 1
            ros.wait(lambda sent=sent: len(seen) >= sent - 3)
        ros.wait(lambda: len(seen) == sent)
        assert all(cloud.width for cloud in seen)
        return sent

    def is_drawing(client):
        if client != "none":
            page.state()
        return bool(ros.node.count_subscribers("/tracker/overlay/compressed"))

    ros.wait(lambda: ros.status("/tracker").get("listeners") == "1")
    feed(time.monotonic() + 2)
    rounds = {client: [] for client in CLIENTS}
    with ThreadPoolExecutor(1) as thread:
        for client in CLIENTS * ROUNDS:
            ros.wait(lambda client=client: is_drawing(client) == (client != "none"))
            began, before = time.monotonic(), clocks(pid)
            received = thread.submit(browse, page, client, began + SECONDS)
            frames = feed(began + SECONDS)
            rounds[client].append([frames, *(clocks(pid) - before), *received.result()])
    return {client: np.array(rows) for client, rows in rounds.items()}


def change(rounds, client, clock):
    """Of the rate by that clock, against no client, with its standard error."""
    rate, alone = (rounds[name][:, 0] / rounds[name][:, clock] for name in (client, "none"))
    each = 100 * (rate - alone) / alone.mean()
    return f"{each.mean():+.1f} ± {each.std(ddof=1) / np.sqrt(len(each)):.1f}%"


def rows(rounds):
    for client, each in rounds.items():
        frames, seconds, _, tracking, process, count, size = each.sum(axis=0)
        yield (
            client, frames / seconds, change(rounds, client, 1), change(rounds, client, 2),
            1e3 * tracking / frames, 1e3 * process / frames, count / seconds, size / seconds / 1e6,
        )  # fmt: skip


def main():
    keep_to_this_machine()
    from support.ros import Ros

    with tempfile.TemporaryDirectory() as folder:
        ros = Ros(Path(folder))
        try:
            rounds = measure(ros)
        finally:
            ros.close()
    rate = ["frames/s", "change", "less the wait for a core"]
    cpu = ["CPU a frame, tracking thread (ms)", "whole tracker (ms)"]
    table(["client", *rate, *cpu, "pictures/s", "MB/s"], rows(rounds))
