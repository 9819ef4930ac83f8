"""Views of a camera whose intrinsics are to be estimated: only its size and lens model count."""

from collections.abc import Callable
from functools import lru_cache

from sensor_msgs.msg import CameraInfo, PointCloud2

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import LENS_MODELS, Sensor, guessed_camera, sensor_from_info
from mirror_calibration.formats.documents import Section
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.inputs import CameraInput, ViewInput
from mirror_calibration.nodes.ros.messages import image_size_in

_NO_SIZE = (
    "The size of the images is not known. Set estimate_intrinsics:=true on the tracker too, or give "
    "the solver image_size."
)
_guessed = lru_cache(maxsize=1)(Camera.guessed)  # one object, so that it is journalled once


class _SizeInput(CameraInput):
    """A `camera_info` that need not come, nor hold more than a size."""

    def __init__(self, node: BaseNode) -> None:
        super().__init__(node, spare=lambda _: None)
        self.sensor = Sensor()

    @property
    def _is_known(self) -> bool:
        return self.sensor.size is not None

    def _take(self, info: CameraInfo) -> None:
        self.sensor = sensor_from_info(info)


class SizedViews(ViewInput):
    """The size is the tracker's, or else the parameter's, or else that of `camera_info`.

    Views carry no lens model, so that a late `camera_info` does not make them start again.
    """

    def with_model(self, camera: Camera) -> Camera:
        told = "" if self.rectified else self._told.sensor.model
        return guessed_camera(camera.size, self._model or told)

    def _listen_to_camera(self, node: BaseNode) -> Callable[[PointCloud2], None]:
        name = "lens_model"
        model = node.parameter(name, "", f"instead of camera_info's: {', '.join(LENS_MODELS)}")
        self._model = model and Section({name: model}).choice(name, LENS_MODELS)
        size = node.numbers("image_size", 2, "width and height, if nothing else tells them")
        if size is not None and size.min() < 1:
            raise InputError("image_size must be positive")
        self._given = None if size is None else (int(size[0]), int(size[1]))
        self.info = self._told = _SizeInput(node)
        later = self.info.when_known(self._receive)

        def receive(cloud: PointCloud2) -> None:
            known = not len(cloud.data) or self._size(cloud) is not None
            if len(cloud.data):
                node.problem("image size", None if known else _NO_SIZE)
            (self._receive if known else later)(cloud)

        return receive

    def _size(self, cloud: PointCloud2) -> tuple[int, int] | None:
        return image_size_in(cloud) or self._given or self._told.sensor.size

    def _camera(self, cloud: PointCloud2) -> Camera:
        size = self._size(cloud)
        assert size is not None
        return _guessed(*size)
