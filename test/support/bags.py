"""Writing bags with `rosbags`, with no ROS."""

from fractions import Fraction
from functools import cache
from io import BytesIO

import numpy as np
import pytest


def need_rosbags():
    """Skips the test that calls it, where that optional package is absent."""
    pytest.importorskip("rosbags", reason="rosbags is not installed")


@cache
def _types(ros1):
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)


class BagWriter:
    """A context manager. `form` is mcap, sqlite3 or ros1.

    `compression` is FILE, MESSAGE or STORAGE (zstd), or for ros1 BZ2 or LZ4.
    """

    def __init__(self, path, form, compression=None):
        need_rosbags()
        from rosbags import rosbag1, rosbag2

        self._ros1, self._connections = form == "ros1", {}
        self._store = _types(self._ros1)
        if self._ros1:
            self._writer = rosbag1.Writer(path)
        else:
            self._writer = rosbag2.Writer(
                path, version=8, storage_plugin=rosbag2.StoragePlugin[form.upper()]
            )
        if compression and self._ros1:
            self._writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        elif compression:
            mode = rosbag2.CompressionMode[compression]
            self._writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *_):
        self._writer.close()

    def make(self, kind, *values, **fields):
        return self._store.types[kind.replace("/", "/msg/")](*values, **fields)

    def define(self, kind, definition):
        from rosbags.typesys import get_types_from_msg

        self._store.register(get_types_from_msg(definition, kind.replace("/", "/msg/")))

    def pose(self, xyz, xyzw):
        parts = self.make("geometry_msgs/Point", *xyz), self.make("geometry_msgs/Quaternion", *xyzw)
        return self.make("geometry_msgs/Pose", *parts)

    def pose_stamped(self, topic, time, xyz, xyzw=(0, 0, 0, 1), stamp=None):
        header = self.header(time if stamp is None else stamp, "map")
        self.write(
            topic, time, self.make("geometry_msgs/PoseStamped", header, self.pose(xyz, xyzw))
        )

    def transform(self, time, child, xyz):
        self.define("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms")
        parts = self.make("geometry_msgs/Vector3", *xyz), self.pose(xyz, (0, 0, 0, 1)).orientation
        moved = self.make("geometry_msgs/Transform", *parts)
        edge = self.make("geometry_msgs/TransformStamped", self.header(time, "odom"), child, moved)
        self.write("/tf", time, self.make("tf2_msgs/TFMessage", [edge]))

    def grid(self, time, cells, xyzw=(0, 0, 0, 1), resolution=0.05):
        header, origin = self.header(time, "map"), self.pose((1, 2, 0), xyzw)
        about = self.make(
            "nav_msgs/MapMetaData", header.stamp, resolution, *cells.shape[::-1], origin
        )
        self.write("/map", time, self.make("nav_msgs/OccupancyGrid", header, about, cells.ravel()))

    def observations(self, topic, time, feature, pixel):
        layout = [("u", 0, 8, 1), ("v", 8, 8, 1), ("feature", 16, 2, len(feature))]
        fields = [self.make("sensor_msgs/PointField", *field) for field in layout]
        data = np.frombuffer(np.array(pixel, "<f8").tobytes() + feature.encode(), np.uint8)
        rest = fields, False, len(data), len(data), data, True
        self.write(
            topic, time, self.make("sensor_msgs/PointCloud2", self.header(time), 1, 1, *rest)
        )

    def compressed(self, topic, time, form, data, stamp=None):
        header, data = self.header(time if stamp is None else stamp), np.frombuffer(data, np.uint8)
        self.write(topic, time, self.make("sensor_msgs/CompressedImage", header, form, data))

    def header(self, stamp, frame="optical"):
        time = self.make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self._ros1, time, frame)

    def write(self, topic, stamp, message):
        kind = message.__msgtype__
        if (topic, kind) not in self._connections:
            self._connections[topic, kind] = self._writer.add_connection(
                topic, kind, typestore=self._store
            )
        serialize = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        self._writer.write(
            self._connections[topic, kind], round(stamp * 1e9), serialize(message, kind)
        )

    def image(self, topic, stamp, grey):
        height, width = grey.shape
        self.write(
            topic,
            stamp,
            self.make(
                "sensor_msgs/Image",
                self.header(stamp),
                height,
                width,
                "mono8",
                0,
                width,
                grey.ravel(),
            ),
        )

    def camera_info(self, topic, stamp, camera):
        matrices = camera.matrix.ravel(), np.eye(3).ravel(), (camera.matrix @ np.eye(3, 4)).ravel()
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        sizes = camera.height, camera.width, camera.model, np.array(camera.distortion, float)
        self.write(
            topic,
            stamp,
            self.make("sensor_msgs/CameraInfo", self.header(stamp), *sizes, *matrices, 0, 0, roi),
        )


def video_packets(images, encoder="libx264", frames_between_keys=5, b_frames=0):
    """Each packet with the number of its image, in the order sent."""
    av = pytest.importorskip("av", reason="av is not installed")
    codec = av.CodecContext.create(encoder, "w")
    (codec.height, codec.width), codec.pix_fmt = images[0].shape, "yuv420p"
    codec.time_base, codec.thread_count = Fraction(1, 30), 1
    fixed = f"keyint={frames_between_keys}:scenecut=0:bframes={b_frames}:b-adapt=0"
    codec.options = {"x264-params": fixed, "x265-params": f"{fixed}:log-level=none"}
    frames = [av.VideoFrame.from_ndarray(image, format="gray") for image in images]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [(p.pts, bytes(p)) for frame in (*frames, None) for p in codec.encode(frame)]


def heic_bytes(rgb, orientation=1):
    """As a phone stores it: the sensor's pixels, and how to turn them."""
    heif = pytest.importorskip("pillow_heif", reason="pillow-heif is not installed")
    from PIL.Image import Exif

    exif, file = Exif(), BytesIO()
    exif[0x0112] = orientation
    heif.from_bytes("RGB", rgb.shape[1::-1], rgb.tobytes()).save(file, exif=exif.tobytes())
    return file.getvalue()
