"""The same tests for `cv_bridge` and `tf2_ros`, where installed, and for our fallbacks."""

import numpy as np
import pytest
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from support.checks import assert_close, random_poses
from support.images import raw_images
from support.ros import tf_message

from mirror_calibration.formats.messages import detection_from_cloud
from mirror_calibration.model.transform_tree import TransformUnavailableError
from mirror_calibration.nodes.ros import images, tf
from mirror_calibration.nodes.ros.messages import observations_message, time_message
from mirror_calibration.tracking.detection import Detection


@pytest.mark.parametrize(("fields", "expected"), raw_images())
def test_images_decode_alike_with_or_without_cv_bridge(fields, expected):
    np.testing.assert_allclose(
        images.decode_image(Image(**fields))[2:-2, 2:-2], expected[2:-2, 2:-2], atol=6
    )


@pytest.fixture(params=["fallback", "tf2_ros"])
def buffer(request):
    if request.param == "tf2_ros" and not tf.tf2_ros:
        pytest.skip("tf2_ros is not installed")
    return tf.TfBuffer(use_tf2=request.param == "tf2_ros")


def add(buffer, parent, child, pose, stamp=None):
    buffer.add(
        tf_message((parent, child, pose), stamp=stamp or 0).transforms[0], static=stamp is None
    )


def test_tf_is_read_at_the_stamp(buffer, rng):
    early, late, mount, other = random_poses(rng, 4)
    add(buffer, "base", "hand", early, 100)
    add(buffer, "base", "hand", late, 102)
    add(buffer, "hand", "camera", mount)
    add(buffer, "base", "laser", other)
    expected = other.inverse() @ early.towards(late, 0.25) @ mount
    assert_close(buffer.lookup("laser", "/camera", time_message(100.5)), expected, 1e-6, 1e-6)
    assert_close(buffer.lookup("base", "camera"), late @ mount, 1e-6, 1e-6)
    for child, stamp in (("camera", 1.7e9), ("camera", 99), ("nothing", 101)):
        with pytest.raises(TransformUnavailableError):
            buffer.lookup("base", child, time_message(stamp))


def test_tf_follows_a_bag_that_loops(buffer, rng):
    first, second = random_poses(rng, 2)
    for pose, stamp in ((first, 500), (first, 501), (second, 100), (second, 101)):
        add(buffer, "odom", "base", pose, stamp)
    assert_close(buffer.lookup("odom", "base", time_message(100.5)), second, 1e-6, 1e-6)


@pytest.mark.parametrize("features", [[], ["7", "a rather long name é"]])
@pytest.mark.parametrize("rectified", [False, True])
def test_observations_survive_the_wire(rng, features, rectified):
    sent = Detection(features, rng.normal(size=(len(features), 2)))
    received, flag = detection_from_cloud(observations_message(Header(), sent, rectified=rectified))
    assert (received.features, received.pixels.tolist(), flag) == (
        features,
        sent.pixels.tolist(),
        rectified,
    )
