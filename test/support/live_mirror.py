"""Feeding the mirror method's nodes from an outside client."""

from itertools import count

from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from mirror_calibration.formats.messages import seconds
from mirror_calibration.formats.target import target_text
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
    time_message,
)
from mirror_calibration.tracking.detection import Detection
from support.ros import LATCHED
from support.seeds import generator

STAMPS = count(100, 0.1)


def header():
    return Header(stamp=time_message(next(STAMPS)), frame_id="optical")


def latch_camera(ros, camera):
    publisher = ros.node.create_publisher(CameraInfo, "camera_info", LATCHED)
    publisher.publish(camera_info_message(camera, header()))
    return publisher


def views_taken(ros, number):
    ros.wait(lambda: ros.status("/solver").get("views") == str(number))


def show(ros, pictures, subscribers=1):
    """Hold each picture still for three frames, at the tracker's pace. Returns what was sent."""
    seen = ros.collect(PointCloud2, "observations")
    ros.wait_for_tracker()
    images = ros.publisher(Image, "image", subscribers=subscribers)
    sent = []
    for picture in (picture for picture in pictures for _ in range(3)):
        message = image_message(header(), picture)
        images.publish(message)
        sent.append((seconds(message.header.stamp), picture))
        ros.wait(lambda: len(seen) == len(sent))
    return sent


class Feed:
    """A solver, and a client that stands where its tracker would."""

    def __init__(self, ros, scene, folder, info_first=True, **parameters):
        self.ros, self.scene, self.out = ros, scene, folder / "out"
        self.parameters = {
            "target": folder / "target.yaml",
            "output_dir": self.out,
            "report": False,
        } | parameters
        (folder / "target.yaml").write_text(target_text(scene.target))
        self.solver = ros.start("solver", **self.parameters)
        self.info = latch_camera(ros, scene.camera) if info_first else None
        self.publisher = ros.publisher(PointCloud2, "observations", 300)
        ros.wait(lambda: ros.status("/solver"))
        self.views = list(scene.observe(generator(1), 0.2).by_image().values())

    def send(self, views, frames=3):
        for view in views:
            for _ in range(frames):
                self.publisher.publish(
                    observations_message(header(), Detection(view.feature.tolist(), view.pixel))
                )

    def play(self, frames, start=0.0):
        """Frames with their own stamps, all at once: no more than the solver's queue holds."""
        for frame in frames:
            detection = Detection(frame.feature.tolist(), frame.pixel)
            stamped = video_header(start + frame.stamp[0])
            self.publisher.publish(observations_message(stamped, detection))


def video(scene, rng, noise=0.15):
    return list(scene.observe(rng, noise).by_image().values())


def video_header(stamp):
    return Header(stamp=time_message(1000 + stamp), frame_id="optical")
