"""A site's messages into a recording, the same from `rclpy` and from a bag."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.messages import PoseStream
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Target
from mirror_calibration.network.recording import POSES, Recording
from mirror_calibration.network.site import ROBOT, Site
from mirror_calibration.sources.views import View

RESTARTED = (
    "The poses' stamps went back in time, with the robot somewhere else: another drive began, or "
    "the clock was reset. What came after that is not used."
)


def record_pose(
    recording: Recording, track: str, message: Any, stream: PoseStream | None = None
) -> None:
    """An Odometry, PoseWithCovarianceStamped or PoseStamped, as the next of its `stream`."""
    stamp, pose, covariance = (stream or PoseStream()).read(message)
    recording.add_pose(track, stamp, pose, covariance if track == POSES else np.zeros((3, 3)))


def record_view(recording: Recording, name: str, view: View) -> bool:
    """False if that observer starts again, because its intrinsics changed."""
    found = view.detection
    return not found or recording.add_image(
        name, view.camera, view.stamp, found.features, found.pixels
    )


def looked_for(site: Site, name: str) -> Target:
    """In that observer's images."""
    if not (target := site.robot.markers if name == ROBOT else site.robot.target):
        raise InputError("the site needs robot.markers, to look for in these images")
    return target


def choose_lens(
    given: Camera | None, rectified: bool, from_info: Callable[[], Camera | None]
) -> Camera:
    """The site's intrinsics, unless they are absent, or for raw images where these are rectified."""
    if given and not (rectified and any(given.distortion)):
        return given
    if lens := from_info():
        return lens
    raise InputError(
        "the images are rectified but the site's intrinsics are for raw ones, and there is no "
        "camera_info"
    )
