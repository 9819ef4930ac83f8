"""Images in, the target's pixels out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image, PointCloud2

from mirror_calibration.formats.camera import is_rectified_topic
from mirror_calibration.formats.image_codecs import check_size
from mirror_calibration.formats.messages import rectified_by_name
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.nodes.compressed_overlay import CompressedOverlay
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import OK, WARN, BaseNode
from mirror_calibration.nodes.ros.images import decode_image, image_input, image_message
from mirror_calibration.nodes.ros.inputs import CameraInput
from mirror_calibration.nodes.ros.messages import observations_message
from mirror_calibration.nodes.ros.view_images import ImageSupplier
from mirror_calibration.nodes.second_look import SecondLook
from mirror_calibration.report.overlay import draw_overlay
from mirror_calibration.sources.views import NO_CAMERA
from mirror_calibration.tracking.choice import choose_tracker
from mirror_calibration.tracking.detection import Detection


class TrackerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("tracker")
        target = read_target(self.path("target", "the target's YAML file"))
        mirrors = self.parameter("mirrors", 1, "reflections between target and camera")
        seeds = self.optional_path("seeds", "CSV of plain fiducials' pixels in the first image")
        sheet = self.optional_path("floor_target", "the YAML file of a sheet on the floor")
        self._new_tracker = partial(
            choose_tracker,
            target=target,
            mirrors=mirrors,
            seeds=read_seeds(seeds, None, target) if seeds else None,
            corner_hint=self.numbers("corner_hint", 2, "u v of the corner"),
            rough_pose=self.rough_pose(),
            floor_target=read_target(sheet) if sheet else None,
        )
        self._second_look = SecondLook(None if seeds else target, mirrors)
        self._camera = NO_CAMERA
        self._track = self._new_tracker(NO_CAMERA)  # refuses a target that it cannot track
        self._hints, self._images, self._found = hints.HintsInput(self), 0, 0

        # Kept, because DDS may take seconds to introduce a solver that started at the same time.
        kept = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._observations = self.create_publisher(PointCloud2, "observations", kept)
        self._overlay = self.create_publisher(Image, "~/overlay", 1)
        self._compressed = CompressedOverlay(self)
        self._supplier = ImageSupplier(self)
        uncalibrated = self.parameter("estimate_intrinsics", False, "track with no camera_info")
        self._info = None if uncalibrated else CameraInput(self)
        receive = self._info.when_known(self._on_image, 20) if self._info else self._on_image
        topic = image_input(self, receive).topic
        self._rectified = self.parameter(
            "rectified", is_rectified_topic(topic), "the images are rectified"
        )
        told = self._parameter_overrides.get("rectified")
        self._named_rectified = topic if self._rectified and (not told or told.value == "") else ""

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        text = f"{self._found} points in sight." if self._found else "No target in sight."
        listeners = self._observations.get_subscription_count()
        values = {"images": self._images, "points": self._found, "listeners": listeners}
        return OK if self._found else WARN, text, values

    def close(self) -> bool:
        self._second_look.close()
        self._compressed.close()
        return True

    def _camera_of(self, width: int, height: int) -> Camera:
        if self._info:
            if self._named_rectified and any(self._info.camera().distortion):
                remedy = "set the tracker's parameter rectified to false"
                self.get_logger().warning(rectified_by_name(self._named_rectified, remedy))
                self._named_rectified = ""
            return self._info.camera(rectified=self._rectified)
        same = (self._camera.width, self._camera.height) == (width, height)
        return self._camera if same else Camera.guessed(width, height)

    def _on_image(self, message: Any) -> None:
        detection = Detection.nothing()
        try:
            image = decode_image(message)
            camera = self._camera_of(image.shape[1], image.shape[0])
            check_size(image, camera)
            if camera is not self._camera:
                self._camera = camera
                self._track = self._new_tracker(camera)
            if detection := self._track(image):
                self._supplier.hold(message)
        finally:
            self._images, self._found = self._images + 1, len(detection.part())
            size = None if self._info else self._camera.size
            self._observations.publish(
                observations_message(
                    message.header, detection, rectified=self._rectified, image_size=size
                )
            )
        remark, shown = self._second_look.see(image, camera, detection), self._hints.latest
        self.problem("target", remark or None)
        why = [remark] if remark and not detection else []
        draw = partial(draw_overlay, image, detection)
        # The phone page writes the instruction itself, and sooner than a picture could.
        self._compressed.offer(message.header, partial(draw, replace(shown, lines=why)))
        if why:
            shown = replace(shown, lines=[*(shown.lines[:1] or [""]), *why])
        if self._overlay.get_subscription_count():
            self._overlay.publish(image_message(message.header, draw(shown)))
