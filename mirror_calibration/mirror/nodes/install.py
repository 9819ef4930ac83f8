"""`~/install_intrinsics`: the last answer's camera, sent to the driver's `set_camera_info`."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.task import Future
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo
from std_srvs.srv import Trigger

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_from_info
from mirror_calibration.formats.documents import document_text
from mirror_calibration.formats.text import write_files
from mirror_calibration.geometry.camera import ROS_COEFFICIENTS, Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.nodes.ros.base import describe
from mirror_calibration.nodes.ros.inputs import CameraInput
from mirror_calibration.nodes.ros.messages import camera_info_message
from mirror_calibration.nodes.ros.solving import SolvingNode

FORMER_FOLDER = "former_intrinsics"
_REPLY_SECONDS = 5.0  # a driver only has a small file to write


@dataclass(frozen=True)
class Answer:
    """The intrinsics that a solve was `given`, and those that it `refined`, if any."""

    given: Camera
    refined: Camera | None
    verdict: str
    rectified: bool


class Installer:
    def __init__(self, node: SolvingNode, info: CameraInput, options: MirrorOptions) -> None:
        self._node, self._info, self._options = node, info, options
        self.answer: Answer | None = None
        self._installed: Camera | None = None
        self._service: str = node.resolve_service_name("set_camera_info")
        self._client = node.create_client(SetCameraInfo, "set_camera_info")
        node.create_service(
            Trigger, "~/install_intrinsics", self._on_call, callback_group=ReentrantCallbackGroup()
        )

    async def _on_call(self, _: Any, response: Any) -> Any:
        try:
            response.success, response.message = True, await self._install()
        except Exception as error:
            response.success, response.message = False, describe(error)
        self._node.get_logger().info(response.message)
        return response

    async def _install(self) -> str:
        answer, info = self.answer, self._info.latest
        if self._options.ideal:
            raise InputError(
                "With ideal, the intrinsics are taken as exact: there are no new ones."
            )
        if not answer:
            raise InputError("There is no answer yet: call ~/solve first.")
        if not answer.refined:
            raise InputError("The last answer took the intrinsics as exact: there are no new ones.")
        if info is None:
            raise InputError("No camera_info has arrived, so the driver's own could not be kept.")
        if reason := self._unsuitable(answer, info):
            raise InputError(reason)
        if not self._client.service_is_ready():
            raise InputError(self._no_service())

        kept = "It had none before."
        if any(info.k):
            kept = f"Its former ones are in {_keep(info, self._node.output_dir / FORMER_FOLDER)}."
        missing = ROS_COEFFICIENTS[answer.refined.model] - len(answer.refined.distortion)
        camera = replace(answer.refined, distortion=answer.refined.distortion + (0.0,) * missing)
        reply = await self._send(camera_info_message(camera, info.header))
        if reply is None:
            raise InputError(
                f"{self._service} has not replied in {_REPLY_SECONDS:g} seconds, so the driver may "
                f"or may not have the new intrinsics. {kept}"
            )
        if not reply.success:
            said = reply.status_message.rstrip(".") or "it gave no reason"
            raise InputError(f"The driver did not store the new intrinsics: {said}. {kept}")
        self._installed = camera
        return f"The driver has the new intrinsics, from a {answer.verdict} answer. {kept}"

    def _unsuitable(self, answer: Answer, info: CameraInfo) -> str:
        """Why the answer's camera is not one to put in place of `info`, if it is not."""
        roi, size = info.roi, answer.given.size
        told = camera_from_info(info) if any(info.k) else None
        if answer.rectified:
            return "The images were rectified, and a driver needs the intrinsics of raw ones."
        if told and told.is_stereo:
            return "The camera is one of a stereo pair, whose rectification this would undo."
        if max(info.binning_x, info.binning_y) > 1:
            return "The images are binned, and a driver needs the intrinsics of the full sensor."
        whole = (roi.width, roi.height) in ((0, 0), (info.width, info.height))
        if roi.x_offset or roi.y_offset or not whole:
            return "The images are a region of interest, and a driver needs the full sensor's intrinsics."
        if info.width and (info.width, info.height) != size:
            return (
                f"The answer is for images of {size[0]}x{size[1]}, but the driver's camera_info is "
                f"for {info.width}x{info.height}."
            )
        if not self._options.estimate_intrinsics and told not in (answer.given, self._installed):
            return "The driver's intrinsics are not those that the answer began from: solve again."
        return ""

    def _no_service(self) -> str:
        others = [
            name
            for name, types in self._node.get_service_names_and_types()
            if types[0].endswith("/SetCameraInfo") and name != self._service
        ]
        advice = (
            f"Remap set_camera_info to this camera's, of: {', '.join(others)}."
            if others
            else "Give the driver camera_refined.yaml as its camera_info_url instead."
        )
        return f"There is no service {self._service}. {advice}"

    async def _send(self, info: CameraInfo) -> Any:
        """The driver's reply, or None if it is late."""
        ended = Future(executor=self._node.executor)

        def end(_: Any = None) -> None:
            if not ended.done():
                ended.set_result(None)

        call = self._client.call_async(SetCameraInfo.Request(camera_info=info))
        call.add_done_callback(end)
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        timer = self._node.create_timer(_REPLY_SECONDS, lambda: end(), clock=clock)
        await ended
        self._node.destroy_timer(timer)
        return call.result() if call.done() else None


def _keep(info: CameraInfo, folder: Path) -> Path:
    """In a new file, number for number: a `Camera` has no projection matrix of its own."""

    def matrix(values: Any, rows: int) -> dict[str, Any]:
        return {"rows": rows, "cols": len(values) // rows, "data": np.array(values).tolist()}

    text = document_text(
        {
            "image_width": info.width,
            "image_height": info.height,
            "camera_name": "camera",
            "camera_matrix": matrix(info.k, 3),
            "distortion_model": info.distortion_model or "plumb_bob",
            "distortion_coefficients": matrix(info.d, 1),
            "rectification_matrix": matrix(info.r, 3),
            "projection_matrix": matrix(info.p, 3),
        }
    )
    date = f"{datetime.now().astimezone():%Y-%m-%d_%H-%M-%S}"
    paths = (folder / f"{date}_{number}.yaml" for number in count(1))
    path = next(path for path in paths if not path.exists())
    write_files({path: text})
    return path
