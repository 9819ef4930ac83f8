"""Writing bags with `rosbags`, with no ROS."""

import numpy as np
import pytest


def need_rosbags():
    """Skips the test that calls it, where that optional package is absent."""
    pytest.importorskip("rosbags", reason="rosbags is not installed")


class BagWriter:
    """A context manager. `form` is mcap, sqlite3 or ros1."""

    def __init__(self, path, form):
        need_rosbags()
        from rosbags import rosbag1, rosbag2
        from rosbags.typesys import Stores, get_typestore

        self._ros1, self._connections = form == "ros1", {}
        self._store = get_typestore(Stores.ROS1_NOETIC if self._ros1 else Stores.ROS2_HUMBLE)
        if self._ros1:
            self._writer = rosbag1.Writer(path)
        else:
            self._writer = rosbag2.Writer(
                path, version=8, storage_plugin=rosbag2.StoragePlugin[form.upper()]
            )

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *_):
        self._writer.close()

    def make(self, kind, *values, **fields):
        return self._store.types[kind.replace("/", "/msg/")](*values, **fields)

    def header(self, stamp, frame="optical"):
        time = self.make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self._ros1, time, frame)

    def write(self, topic, stamp, message):
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store
            )
        serialize = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        self._writer.write(self._connections[topic], round(stamp * 1e9), serialize(message, kind))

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
