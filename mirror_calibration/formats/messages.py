"""Standard ROS messages to our values, without ROS: they may come from `rclpy` or from a bag."""

import re
from typing import Any

import cv2
import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.image_codecs import (
    MAX_PIXELS,
    decode_file,
    png_bytes,
    stored_size,
    to_eight_bits,
)
from mirror_calibration.formats.video_packets import REPUBLISH, refuse_video
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.tracking.detection import Detection, Image

# Beside /tf_static: the transforms on it that are our calibrations.
CALIBRATED_TOPIC = "calibrated_tf_static"
# OpenCV names a Bayer pattern by its second row, ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_PACKED_YUV = {
    "yuv422": cv2.COLOR_YUV2BGR_UYVY,
    "uyvy": cv2.COLOR_YUV2BGR_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2BGR_YUY2,
    "yuyv": cv2.COLOR_YUV2BGR_YUY2,
}
_PLANAR_YUV = ("nv12", "nv21", "nv24", "i420")  # the first plane is the grey image
_COLOUR = {"rgb": cv2.COLOR_RGB2BGR, "rgba": cv2.COLOR_RGBA2BGR, "bgra": cv2.COLOR_BGRA2BGR}
_POINT_FIELD_TYPES = {2: "u1", 7: "f4", 8: "f8"}
_FARTHEST = 1e9  # metres; beyond any frame on Earth
_CLOCK_START = 60.0  # seconds within which a stamp of 0 may be a simulation's first
_JUMP = 0.1  # metres or radians between two messages


def seconds(stamp: Any) -> float:
    return int(stamp.sec) + int(stamp.nanosec) * 1e-9


def is_unset(stamp: float, other: float) -> bool:
    """Whether its sender left it out, judged by an `other` stamp of the same stream."""
    return stamp == 0 and other > _CLOCK_START


def pose_from_message(message: Any) -> Pose:
    """From a Pose or a Transform."""
    place = message.position if hasattr(message, "position") else message.translation
    turn = message.orientation if hasattr(message, "orientation") else message.rotation
    xyz, xyzw = [place.x, place.y, place.z], [turn.x, turn.y, turn.z, turn.w]
    if not (np.abs(xyz + xyzw) < _FARTHEST).all() or abs(np.linalg.norm(xyzw) - 1) > 0.1:
        raise InputError(
            f"the pose {xyz}, {xyzw} is not finite, or its quaternion's length is not 1"
        )
    return Pose.from_quaternion(xyz, xyzw)


def stamped_pose(message: Any) -> tuple[float, Pose, Floats]:
    """Of an Odometry or a stamped pose, with the covariance (3, 3) of x, y and yaw, or zeros."""
    pose = pose_from_message(getattr(message.pose, "pose", message.pose))
    covariance = np.array(getattr(message.pose, "covariance", [0] * 36), dtype=float).reshape(6, 6)
    return seconds(message.header.stamp), pose, covariance[np.ix_([0, 1, 5], [0, 1, 5])]


class PoseStream:
    """Refuses what a source sends when it is lost: a message that was never filled in.

    In ROS 2 that has a valid quaternion, so only the jump from the pose before gives it away.
    """

    def __init__(self) -> None:
        self._stamp, self._pose = 0.0, Pose.identity()

    def read(self, message: Any) -> tuple[float, Pose, Floats]:
        """As `stamped_pose`."""
        stamp, pose, covariance = stamped_pose(message)
        self.check(stamp, pose)
        return stamp, pose, covariance

    def check(self, stamp: float, pose: Pose) -> None:
        if is_unset(stamp, self._stamp):
            raise InputError("its stamp is 0")
        zero = not pose.xyz.any() and (pose.rotation == np.eye(3)).all()
        if zero and stamp >= self._stamp and np.abs(self._pose.minus(pose)).max() > _JUMP:
            raise InputError("the pose jumps to exactly zero, as when tracking is lost")
        self._stamp, self._pose = stamp, pose


def add_transform(tree: TransformTree, message: Any, *, static: bool) -> None:
    """A TransformStamped."""
    stamp = None if static else seconds(message.header.stamp)
    tree.add(
        message.header.frame_id, message.child_frame_id, pose_from_message(message.transform), stamp
    )


def rectified_by_name(topic: str, remedy: str) -> str:
    """A warning: some drivers give raw images such a name."""
    return (
        f"{topic} is named like a topic of rectified images, so the distortion in its camera_info "
        f"is not applied. If these images are raw, {remedy}."
    )


def image_from_message(message: Any) -> Image:
    """An Image or CompressedImage, as 8-bit grey or BGR."""
    refuse_video(message)
    if hasattr(message, "pts"):
        raise InputError(f"ffmpeg packets of {message.encoding!r} are not supported; {REPUBLISH}")
    if not hasattr(message, "encoding"):
        image = decode_file(bytes(message.data))
        pattern = re.match(r"bayer_(rggb|bggr|gbrg|grbg)", message.format)
        return cv2.cvtColor(image, _BAYER[pattern[1]]) if pattern and image.ndim == 2 else image
    family, depth, channels = _layout(message.encoding.lower())
    height, width = int(message.height), int(message.width)
    if not 0 < width * height <= MAX_PIXELS:
        raise InputError(f"an image of {width}x{height} is empty or above the limit")
    dtype = np.dtype(depth).newbyteorder(">" if message.is_bigendian else "<")
    row = width * channels * dtype.itemsize
    data, step = np.frombuffer(message.data, np.uint8), int(message.step) or row
    if step < row or len(data) < step * height:
        raise InputError(
            f"{len(data)} bytes at a step of {step} are too few for {width}x{height} {message.encoding}"
        )
    rows = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :row])
    image = to_eight_bits(rows.view(dtype).reshape(height, width, channels))
    conversion = {**_BAYER, **_PACKED_YUV, **_COLOUR}.get(family)
    try:
        image = image if conversion is None else cv2.cvtColor(image, conversion)
    except cv2.error:
        raise InputError(f"{message.encoding} cannot be {width}x{height}") from None
    return image[..., 0] if image.shape[2] == 1 else image


def encoded_image(message: Any) -> bytes:
    """The content of a file that decodes to just what `image_from_message` gives."""
    compressed = not hasattr(message, "encoding") and not message.format.startswith("bayer")
    if compressed and stored_size(content := bytes(message.data)):  # a PNG or a JPEG
        return content
    return png_bytes(image_from_message(message))


def _layout(encoding: str) -> tuple[str, str, int]:
    """The colour family, the NumPy type and the number of channels."""
    if encoding in _PACKED_YUV or encoding in _PLANAR_YUV:
        return encoding, "u1", 2 if encoding in _PACKED_YUV else 1
    if named := re.fullmatch(r"(?:bayer_)?(mono|rgba?|bgra?|rggb|bggr|gbrg|grbg)(8|16)", encoding):
        channels = 1 if named[1] == "mono" or named[1] in _BAYER else len(named[1])
        return named[1], f"u{int(named[2]) // 8}", channels
    if plain := re.fullmatch(r"(8u|16u|16s|32s|32f|64f)c([134])", encoding):
        kind = {"u": "u", "s": "i", "f": "f"}[plain[1][-1]]
        return "bgra" if plain[2] == "4" else "", f"{kind}{int(plain[1][:-1]) // 8}", int(plain[2])
    raise InputError(f"the image encoding {encoding!r} is not supported")


def detection_from_cloud(cloud: Any) -> tuple[Detection, bool]:
    """A tracker's observations, and whether they are pixels of a rectified image."""
    fields = {field.name: field for field in cloud.fields}
    count, step = int(cloud.width) * int(cloud.height), int(cloud.point_step)
    if not count:
        return Detection.nothing(), "rectified" in fields
    kinds = [
        _POINT_FIELD_TYPES.get(getattr(fields.get(name), "datatype", 0))
        for name in ("u", "v", "feature")
    ]
    if kinds[0] not in ("f4", "f8") or kinds[1] != kinds[0] or kinds[2] != "u1":
        raise InputError("observations need the fields u and v (floats) and feature (bytes)")
    order = ">" if cloud.is_bigendian else "<"
    try:
        layout = np.dtype(
            {
                "names": ["u", "v", "feature"],
                "formats": [order + kinds[0], order + kinds[0], f"S{fields['feature'].count}"],
                "offsets": [int(fields[name].offset) for name in ("u", "v", "feature")],
                "itemsize": step,
            }
        )
        rows = np.frombuffer(cloud.data, layout, count)
    except ValueError:
        raise InputError(
            f"{len(cloud.data)} bytes do not hold {count} observations as described"
        ) from None
    pixels = np.column_stack([rows["u"], rows["v"]]).astype(float)
    if not (np.abs(pixels) < 1e6).all():
        raise InputError("an observation's pixel is not finite, or far outside any image")
    features = [feature.decode(errors="replace") for feature in rows["feature"].tolist()]
    return Detection(features, pixels), "rectified" in fields
