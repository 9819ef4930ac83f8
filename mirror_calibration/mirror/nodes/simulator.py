"""A camera that sees a target in a mirror which someone moves or waves, or on a drive."""

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from mirror_calibration.errors import InputError
from mirror_calibration.formats.target import read_target
from mirror_calibration.mirror.simulation.scene import BOARD
from mirror_calibration.mirror.simulation.streams import (
    drive_stream,
    household_stream,
    ideal_stream,
    waved_stream,
)
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL
from mirror_calibration.model.odometry_frames import ODOMETRY_FRAME
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.nodes.ros.base import LATCHED, BaseNode
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    pose_message,
    time_message,
    transform_message,
)
from mirror_calibration.simulation.rendering import with_noise

_CAMERA_LINK = "camera_link"
_ODOMETRY_RATE = 20


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        seed = self.parameter("seed", 0, "of the scene")
        views = self.parameter("views", 16, "mirror poses")
        rate = self.parameter("rate", 10.0, "images per second")
        blur = self.parameter("blur", 0.7, "pixels")
        self._noise = self.parameter("noise", 2.0, "grey levels")
        household = self.parameter(
            "household",
            False,
            "an ordinary mirror, and intrinsics and a print that are a little off",
        )
        waved = self.parameter("waved", False, "that equipment, waved before a rolling shutter")
        drive = self.parameter("drive", False, "that equipment, driven before a wall mirror")
        if min(views, rate) <= 0 or min(seed, blur, self._noise) < 0:
            raise InputError(
                "views and rate must be positive; seed, blur and noise cannot be negative"
            )
        path = self.optional_path("target", "the target's YAML file; the demo's by default")
        target = read_target(path) if path else None
        self._rng = np.random.default_rng(seed)
        make = waved_stream if waved else household_stream if household else ideal_stream
        make = drive_stream if drive else make
        self._stream = make(self._rng, views, target.pattern if target else BOARD, blur)
        scene = self._stream.layout
        self._frame, self._start = 0, self.get_clock().now()

        self._images = self.create_publisher(Image, "image", 5)
        self._infos = self.create_publisher(CameraInfo, "camera_info", 5)
        # The robot is built around the target, wherever the file puts that.
        base_T_target = (target or scene.target).parent_T_target
        truth = base_T_target @ scene.arrangement.camera_T_target.inverse()
        if drive:  # but a drive is on the floor
            truth = scene.base_T_camera
            self._odometry, self._samples = self.create_publisher(Odometry, "odom", 1000), 0
        stamp = self.get_clock().now().to_msg()
        for topic, transform in (
            ("~/truth", transform_message(BASE_FRAME, CAMERA_FRAME, truth, stamp)),
            ("/tf_static", transform_message(_CAMERA_LINK, CAMERA_FRAME, BODY_T_OPTICAL, stamp)),
        ):
            self.create_publisher(TFMessage, topic, LATCHED).publish(
                TFMessage(transforms=[transform])
            )
        self.every(1 / rate, self._publish)

    def _publish(self) -> None:
        now = self.get_clock().now()
        header = Header(stamp=now.to_msg(), frame_id=CAMERA_FRAME)
        self._infos.publish(camera_info_message(self._stream.layout.camera, header))
        seconds = (now.nanoseconds - self._start.nanoseconds) / 1e9
        self._publish_odometry(seconds)
        picture = self._stream.picture(self._frame, seconds)
        self._frame += 1
        self._images.publish(image_message(header, with_noise(picture, self._rng, self._noise)))

    def _publish_odometry(self, until: float) -> None:
        """The samples that are due by so many seconds from the start."""
        while self._stream.odometry and (seconds := self._samples / _ODOMETRY_RATE) <= until:
            stamp = time_message(self._start.nanoseconds / 1e9 + seconds)
            header = Header(stamp=stamp, frame_id=ODOMETRY_FRAME)
            message = Odometry(header=header, child_frame_id=BASE_FRAME)
            message.pose.pose = pose_message(self._stream.odometry.at(np.array([seconds]))[0])
            self._odometry.publish(message)
            self._samples += 1
