"""Our values as standard messages. `formats.messages` reads them back, without ROS."""

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from geometry_msgs.msg import Pose as PoseMessage
from numpy.typing import NDArray
from sensor_msgs.msg import CameraInfo, PointCloud2, PointField
from std_msgs.msg import Header

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.tracking.detection import Detection

_SIZE_FIELDS = ("image_width", "image_height")


def time_message(seconds: float) -> Time:
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def point_message(point: Floats, kind: type = Point) -> Any:
    return kind(**dict(zip("xyz", map(float, point), strict=True)))


def _quaternion_message(pose: Pose) -> Quaternion:
    return Quaternion(**dict(zip("xyzw", pose.quaternion.tolist(), strict=True)))


def pose_message(pose: Pose) -> PoseMessage:
    return PoseMessage(position=point_message(pose.xyz), orientation=_quaternion_message(pose))


def transform_message(parent: str, child: str, pose: Pose, stamp: Time) -> TransformStamped:
    message = TransformStamped(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
    message.transform.translation = point_message(pose.xyz, Vector3)
    message.transform.rotation = _quaternion_message(pose)
    return message


def camera_info_message(camera: Camera, header: Header) -> CameraInfo:
    return CameraInfo(
        header=header,
        width=camera.width,
        height=camera.height,
        distortion_model=camera.model,
        d=list(map(float, camera.distortion)),
        k=camera.matrix.ravel(),
        r=camera.rectification_matrix.ravel(),
        p=camera.projection_matrix.ravel(),
    )


def byte_array(values: NDArray[Any]) -> "array.array[int]":
    """The one type that a message takes without checking every byte."""
    return array.array("B", values.tobytes())


def cloud_message(header: Header, columns: Mapping[str, NDArray[Any]]) -> PointCloud2:
    rows = np.rec.fromarrays(list(columns.values()), names=list(columns))  # type: ignore[call-overload]
    types = {"<f4": PointField.FLOAT32, "<f8": PointField.FLOAT64}
    fields = [
        PointField(
            name=name,
            offset=offset,
            datatype=types.get(kind.str, PointField.UINT8),
            count=1 if kind.str in types else kind.itemsize,
        )
        for name, (kind, offset) in rows.dtype.fields.items()
    ]
    return PointCloud2(
        header=header, height=1, width=len(rows), fields=fields, point_step=rows.itemsize,
        row_step=rows.nbytes, data=byte_array(rows), is_dense=True,
    )  # fmt: skip


def observations_message(
    header: Header,
    detection: Detection,
    *,
    rectified: bool = False,
    image_size: tuple[int, int] | None = None,
) -> PointCloud2:
    """`image_size` is for a solver that may have no `camera_info` to tell it."""
    ids = [feature.encode() for feature in detection.features]
    columns: dict[str, NDArray[Any]] = {
        "u": detection.pixels[:, 0].astype("<f8"),
        "v": detection.pixels[:, 1].astype("<f8"),
        "feature": np.array(ids, f"S{max([8, *map(len, ids)])}"),
    }
    if rectified:
        columns["rectified"] = np.ones(len(ids), np.uint8)
    for name, pixels in zip(_SIZE_FIELDS, image_size or (), strict=False):
        columns[name] = np.full(len(ids), pixels, "<f4")
    return cloud_message(header, columns)


def image_size_in(cloud: PointCloud2) -> tuple[int, int] | None:
    """As `observations_message` wrote it, if it did."""
    offsets = {field.name: field.offset for field in cloud.fields}
    if not len(cloud.data) or not all(name in offsets for name in _SIZE_FIELDS):
        return None
    width, height = (np.frombuffer(cloud.data, "<f4", 1, offsets[name])[0] for name in _SIZE_FIELDS)
    return int(width), int(height)
