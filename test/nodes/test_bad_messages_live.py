"""A bad message is skipped, counted and named, and the node keeps what it has."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2
from std_msgs.msg import Header
from support.ros import LATCHED

from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.nodes.ros.messages import camera_info_message, time_message

pytestmark = pytest.mark.thorough


def test_odometry_that_is_lost_or_has_no_stamp(ros, tmp_path):
    (tmp_path / "t.yaml").write_text("type: corner")
    ros.start("motion", target=tmp_path / "t.yaml", output_dir=tmp_path / "out")
    odometry = ros.publisher(Odometry, "odom")
    sent = [(101, 1, 1), (102, 2, 1), (103, 0, 0), (104, 0, 1), (0, 3, 1), (105, np.nan, 1)]
    for stamp, x, w in [*sent, (106, 4, 1)]:
        message = Odometry(header=Header(stamp=time_message(stamp)), child_frame_id="base_link")
        message.pose.pose.position.x, message.pose.pose.orientation.w = float(x), float(w)
        odometry.publish(message)
    ros.wait(lambda: ros.status("/motion").get("odometry") == "3")
    assert ros.status("/motion")["skipped: /odom"] == "4"


def test_images_that_do_not_decode_on_a_topic_named_as_rectified(ros, tmp_path):
    (tmp_path / "t.yaml").write_text("{type: chessboard, inner_corners: [4, 3], square: 0.02}")
    tracker = ros.start("tracker", "image:=image_rect_raw", target=tmp_path / "t.yaml")
    camera = Camera(64, 48, 50, 50, 32, 24, distortion=(0.1, 0, 0, 0, 0))
    info = ros.node.create_publisher(CameraInfo, "camera_info", LATCHED)
    info.publish(camera_info_message(camera, Header()))
    seen = ros.collect(PointCloud2, "observations", LATCHED)
    images = ros.publisher(CompressedImage, "image_rect_raw/compressed")
    blank = png_bytes(np.zeros((48, 64), np.uint8))
    for form, data in [("h264", b"\0\0\1"), ("png", blank[:40]), ("png", blank)]:
        images.publish(CompressedImage(format=form, data=data))
    ros.wait(lambda: len(seen) == 3 and ros.status("/tracker").get("images") == "3")
    # Those that came ahead of the camera_info are counted apart.
    assert sum(int(n) for key, n in ros.status("/tracker").items() if "skipped" in key) == 2
    assert "H.264 video" in tracker.output
    assert "/image_rect_raw is named like" in tracker.output
