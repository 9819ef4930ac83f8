"""Plays a method's simulated scene: its cameras, the robot's topics, and the answer."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from mirror_calibration.errors import InputError
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.methods import METHODS
from mirror_calibration.model.odometry_frames import ODOMETRY_FRAME
from mirror_calibration.model.result import BASE_FRAME, MAP_FRAME
from mirror_calibration.nodes.ros.base import LATCHED, BaseNode
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    pose_message,
    time_message,
    transform_message,
)
from mirror_calibration.simulation.live import Edge, LiveScene, LiveSettings
from mirror_calibration.simulation.rendering import with_noise

# Any robot has some link on its base. Without one, rviz finds no such frame until the solve.
_CHASSIS: Edge = (BASE_FRAME, "chassis", Pose.identity())
_ODOMETRY_RATE = 20
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        make = _scene_maker(self.parameter("method", "mirror", "whose scene to play"))
        seed = self.parameter("seed", 0, "of the scene")
        rate = self.parameter("rate", 10.0, "images per second")
        self._noise = self.parameter("noise", 2.0, "grey levels")
        service = self.parameter("solve", "", "a Trigger service to call when the scene is over")
        settings = self._settings()
        if min(settings.views, rate) <= 0 or min(seed, settings.blur, self._noise) < 0:
            raise InputError(
                "views and rate must be positive; seed, blur and noise cannot be negative"
            )
        self._rng = np.random.default_rng(seed)
        self._scene = scene = make(self._rng, settings)
        self._start = self.get_clock().now().nanoseconds / 1e9
        self._frames = self._samples = self._poses = 0

        self._cameras = [
            (
                camera,
                self.create_publisher(Image, f"{namespace}/image".lstrip("/"), 5),
                self.create_publisher(CameraInfo, f"{namespace}/camera_info".lstrip("/"), 5),
            )
            for namespace, camera in scene.cameras.items()
        ]
        if scene.odometry:
            self._odometry = self.create_publisher(Odometry, "odom", 1000)
        if scene.localization:
            self._amcl = self.create_publisher(PoseWithCovarianceStamped, "amcl_pose", 1000)
            self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._solve = self.create_client(Trigger, service) if service else None
        self._truth = self.create_publisher(TFMessage, "~/truth", LATCHED)
        self._truth.publish(self._tf_message(scene.truth(0), 0))
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            self._tf_message([*scene.static, _CHASSIS], 0)
        )
        self.every(1 / rate, self._publish)

    def _settings(self) -> LiveSettings:
        path = self.optional_path("target", "the target's YAML file; the demo's by default")
        return LiveSettings(
            read_target(path) if path else None,
            self.parameter("blur", 0.7, "pixels"),
            self.parameter("views", 16, "mirror poses"),
            self.parameter(
                "household",
                False,
                "an ordinary mirror, and intrinsics and a print that are a little off",
            ),
            self.parameter("waved", False, "that equipment, waved before a rolling shutter"),
            self.parameter("drive", False, "that equipment, driven before a wall mirror"),
        )

    def _publish(self) -> None:
        seconds = self.get_clock().now().nanoseconds / 1e9 - self._start
        self._publish_odometry(seconds)
        self._publish_localization(seconds)
        self._truth.publish(self._tf_message(self._scene.truth(seconds), seconds))
        for camera, images, infos in self._cameras:
            header = self._header(camera.frame, seconds)
            infos.publish(camera_info_message(camera.camera, header))
            picture = camera.picture(self._frames, seconds)
            images.publish(image_message(header, with_noise(picture, self._rng, self._noise)))
        self._frames += 1
        over = self._scene.is_over(self._frames, seconds)
        if over and self._solve and self._solve.service_is_ready():
            self._solve.call_async(Trigger.Request())
            self._solve = None

    def _publish_odometry(self, until: float) -> None:
        """The samples that are due by so many seconds from the start."""
        while self._scene.odometry and (seconds := self._samples / _ODOMETRY_RATE) <= until:
            header = self._header(ODOMETRY_FRAME, seconds)
            message = Odometry(header=header, child_frame_id=BASE_FRAME)
            message.pose.pose = pose_message(self._scene.odometry.at(np.array([seconds]))[0])
            self._odometry.publish(message)
            self._samples += 1

    def _publish_localization(self, until: float) -> None:
        if not (path := self._scene.localization):
            return
        while self._poses < len(path) and (seconds := path.stamps[self._poses]) <= until:
            message = PoseWithCovarianceStamped(header=self._header(MAP_FRAME, seconds))
            covariance = np.zeros((6, 6))
            covariance[_PLANAR] = 0 if path.covariance is None else path.covariance[self._poses]
            message.pose.pose = pose_message(path.poses[self._poses])
            message.pose.covariance = covariance.ravel()
            self._amcl.publish(message)
            self._poses += 1
        edge = MAP_FRAME, BASE_FRAME, path.at(np.array([until]))[0]
        self._tf.publish(self._tf_message([edge], until))

    def _header(self, frame: str, seconds: float) -> Any:
        return Header(stamp=time_message(self._start + seconds), frame_id=frame)

    def _tf_message(self, edges: Sequence[Edge], seconds: float) -> Any:
        stamp = time_message(self._start + seconds)
        return TFMessage(transforms=[transform_message(*edge, stamp) for edge in edges])


def _scene_maker(method: str) -> Callable[[np.random.Generator, LiveSettings], LiveScene]:
    modules = {name: each.live_simulator for name, each in METHODS.items() if each.live_simulator}
    if method not in modules:
        raise InputError(f"method must be one of {', '.join(modules)}, not {method!r}")
    return import_module(f"mirror_calibration.{modules[method]}").live_scene
