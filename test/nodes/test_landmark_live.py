"""The tracker and the landmark node as separate processes, with a moving arm in tf."""

import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header
from support.checks import assert_close
from support.landmark import SMALL_CAMERA, arm_motion, mixed, write_arm_bag
from support.ros import LATCHED, tf_message
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.messages import pose_from_message, seconds
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, before, two_squares
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
    time_message,
)
from mirror_calibration.tracking.detection import Detection


def header(stamp):
    return Header(stamp=time_message(stamp), frame_id="optical")


class Arm:
    """A client that stands for the robot."""

    def __init__(self, ros, scene, folder):
        self.ros, self.scene, self.target = ros, scene, folder / "target.yaml"
        self.target.write_text(target_text(scene.target))
        self.poses = ros.collect(PoseWithCovarianceStamped, "/landmark/pose")
        ros.latch("/tf_static", ("hand", "optical", HAND_T_CAMERA))
        info = ros.node.create_publisher(CameraInfo, "camera_info", LATCHED)
        info.publish(camera_info_message(scene.camera, header(0)))

    def connect(self):
        self.tf = self.ros.publisher(TFMessage, "/tf")
        self.ros.wait(lambda: self.ros.status("/landmark"))

    def move(self):
        for stamp, pose in arm_motion(self.scene):
            self.tf.publish(tf_message(("base_link", "hand", pose), stamp=stamp))

    def status(self, name):
        return self.ros.status("/landmark")[name]


def film(ros, arm):
    """The images all come first, so they must wait for tf and be matched by their stamps."""
    renderer, seen = LandmarkRenderer(arm.scene), ros.collect(PointCloud2, "observations")
    images = [renderer.render(view) for view in range(3)]
    arm.connect()
    publisher = ros.publisher(Image, "image")
    ros.wait_for_tracker()
    for view, image in enumerate(images):
        publisher.publish(image_message(header(100 + view), image))
        ros.wait(lambda view=view: len(seen) > view)
    arm.move()
    ros.wait(lambda: len(arm.poses) == 3)
    for view, message in enumerate(arm.poses):
        assert (message.header.frame_id, seconds(message.header.stamp)) == ("map", 100 + view)
        assert_close(pose_from_message(message.pose.pose), arm.scene.map_T_base, 2, 0.2)
    return images


@pytest.fixture
def arm(ros, rng, tmp_path):
    return Arm(ros, before(two_squares(), rng, 3, (0.4, 0.5), SMALL_CAMERA).on_an_arm(), tmp_path)


def test_a_moving_arm_gives_the_still_base_and_its_bag_agrees(ros, run, tmp_path, arm):
    nodes = [
        ros.start("tracker", target=arm.target, mirrors=0),
        ros.start("landmark", target=arm.target, tf_timeout=60),
    ]
    initial = ros.collect(PoseWithCovarianceStamped, "initialpose")
    markers = ros.collect(MarkerArray, "/landmark/markers", LATCHED)
    assert not ros.call("/landmark/initialize").success
    images = film(ros, arm)
    assert ros.call("/landmark/initialize").success
    ros.wait(lambda: initial and markers)
    assert [(m.header, m.pose.pose) for m in initial] == [
        (arm.poses[-1].header, arm.poses[-1].pose.pose)
    ]
    full, for_amcl = (np.reshape(m.pose.covariance, (6, 6)) for m in (arm.poses[-1], initial[0]))
    assert full.min() < 0 <= for_amcl.min()
    np.testing.assert_array_equal(np.diag(for_amcl), np.diag(full))
    assert {"target", "camera", "base_link"} <= {marker.ns for marker in markers[-1].markers}
    for node in nodes:
        node.interrupt()

    write_arm_bag(tmp_path / "bag", arm.scene, images)
    run(
        "landmark",
        "--target",
        arm.target,
        "--bag",
        tmp_path / "bag",
        "--no-report",
        "--out",
        tmp_path / "out",
    )
    for message, transform in zip(arm.poses, read_result(tmp_path / "out").transforms, strict=True):
        assert_close(pose_from_message(message.pose.pose), transform.pose, 1e-3, 1e-4)
        covariance = np.reshape(message.pose.covariance, (6, 6))
        # Offline, the images tell of the equipment together.
        np.testing.assert_allclose(np.sqrt(np.diag(covariance)), transform.sigma, rtol=0.35)
        assert np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.skipif(
    not find_spec("launch_ros") or not shutil.which("ros2"), reason="needs ros2 launch"
)
@pytest.mark.parametrize("guessed", [False, True])
def test_the_launch_file(ros, tmp_path, arm, guessed):
    (tmp_path / "patient.yaml").write_text("/**: {ros__parameters: {tf_timeout: 60}}\n")
    rough = arm.scene.map_T_camera[0]
    arguments = {"target": arm.target, "params": tmp_path / "patient.yaml"}
    if guessed:
        arguments["rough_pose"] = " ".join(map(str, [*rough.xyz, *rough.rpy]))
    command = ["ros2", "launch", "mirror_calibration", "landmark.launch.xml"]
    launch = ros.run(command + [f"{name}:={value}" for name, value in arguments.items()])
    try:
        film(ros, arm)
    finally:
        launch.interrupt()


def test_bad_messages_and_mixed_clocks_are_explained_and_views_are_fused(ros, rng, tmp_path):
    arm = Arm(ros, mixed(rng, 4, 4, 1, views=3).on_an_arm(), tmp_path)
    node = ros.start("landmark", target=arm.target, fuse_views=3, odom_frame="base_link")
    arm.connect()
    publisher = ros.publisher(PointCloud2, "observations", 200)
    views = [
        Detection(v.feature.tolist(), v.pixel)
        for v in arm.scene.observe(rng, 0.3).by_image().values()
    ]
    arm.move()

    for sent in range(151):  # more than may wait for tf
        publisher.publish(observations_message(header(1.7e9 + sent), views[0]))
        if sent % 50 == 0:
            ros.wait(lambda sent=sent: arm.status("images") == str(sent + 1))
    ros.wait(lambda: arm.status("skipped") == "151")
    assert "use_sim_time" in arm.status("message")
    assert node.output.count("tf fails") == 1

    publisher.publish(PointCloud2(header=header(100), width=3, height=1))
    publisher.publish(observations_message(header(100), Detection(["nose"], np.ones((1, 2)))))
    ros.wait(lambda: "no feature is one of the target's" in arm.status("message"))
    assert not arm.poses

    for view in (0, 1, 2, 0):  # then the clock starts again
        publisher.publish(observations_message(header(100 + view), views[view]))
    ros.wait(lambda: len(arm.poses) == 4)
    spreads = [np.reshape(m.pose.covariance, (6, 6))[:3, :3].trace() for m in arm.poses]
    assert spreads[2] < spreads[0] / 2
    assert spreads[3] == pytest.approx(spreads[0])
    assert_close(pose_from_message(arm.poses[2].pose.pose), arm.scene.map_T_base, 4, 0.2)


@pytest.mark.parametrize(("mirrors", "cause"), [(0, "give a rough pose"), (1, "set mirrors to 0")])
def test_the_tracker_refuses_edges_that_it_cannot_find(ros, rng, tmp_path, mirrors, cause):
    (tmp_path / "target.yaml").write_text(target_text(mixed(rng, lines=6).target))
    tracker = ros.start("tracker", target=tmp_path / "target.yaml", mirrors=mirrors)
    assert tracker.popen.wait(60) != 0
    assert cause in tracker.output
