"""The tracker, motion node and publisher as separate processes, fed by an outside client."""

import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header
from support.checks import assert_close
from support.motion import DriveWriter, assert_found
from support.ros import LATCHED, tf_message
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.view_images import read_index
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.simulation.images import MotionRenderer
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
    pose_message,
    time_message,
)
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.detection import Detection


def header(stamp, frame="optical"):
    return Header(stamp=time_message(stamp), frame_id=frame)


class Robot:
    """A client that stands where the robot's drivers would."""

    def __init__(self, ros, rng, views, **scene):
        self.ros, self.scene = ros, motion_scene(rng, views, **scene)
        dense = self.scene.odometry(rng, OdometryErrors(0.002, turn=1.1))
        self.odometry = Trajectory(dense.stamps[::5], dense.poses[::5])
        self.views = list(self.scene.observe(rng, 0.2).by_image().values())
        self.info = ros.node.create_publisher(CameraInfo, "camera_info", LATCHED)
        self.info.publish(camera_info_message(self.scene.camera, header(0)))

    def counts(self, key, least):
        self.ros.wait(lambda: int(self.ros.status("/motion").get(key, -1)) >= least)

    def says(self, text):
        self.ros.wait(lambda: text in self.ros.status("/motion").get("message", ""))

    def drive(self, publisher, odometry):
        for index, stamp in enumerate(odometry.stamps):
            message = Odometry(header=header(stamp, "odom"), child_frame_id="base_link")
            message.pose.pose = pose_message(odometry.poses[index])
            publisher.publish(message)

    def see(self, publisher, views, later=0.0):
        for view in views:
            detection = Detection(view.feature.tolist(), view.pixel)
            publisher.publish(observations_message(header(view.stamp[0] + later), detection))


def test_images_and_odometry_reach_tf_and_agree_with_their_bag(ros, rng, run, tmp_path):
    robot, target = Robot(ros, rng, 17), tmp_path / "corner.yaml"
    scene, truth = robot.scene, robot.scene.base_T_camera
    target.write_text(target_text(scene.target))
    settings = {"target": target, "output_dir": tmp_path / "live", "report": False}
    nodes = [
        ros.start("tracker", target=target),
        ros.start("motion", height=truth.xyz[2], **settings),
        ros.start("publisher", listen_seconds=0),
    ]
    renderer = MotionRenderer(scene)
    pictures = [with_noise(renderer.render(view), rng) for view in range(17)]
    assert "no views yet" in ros.call("/motion/solve").message

    seen, markers = (
        ros.collect(PointCloud2, "observations"),
        ros.collect(MarkerArray, "/motion/markers"),
    )
    robot.drive(ros.publisher(Odometry, "odom", 1000), robot.odometry)
    images = ros.publisher(Image, "image")
    ros.wait_for_tracker()
    for sent, (stamp, picture) in enumerate(zip(scene.stamps, pictures, strict=True), 1):
        images.publish(image_message(header(stamp), picture))
        ros.wait(lambda sent=sent: len(seen) == sent)
    robot.counts("views", 17)
    robot.counts("images kept", 17)
    ros.wait(lambda: markers and "xy" in ros.status("/motion"))  # the running estimate

    assert ros.call("/motion/solve").success
    tree = ros.static_tree()
    ros.wait(lambda: tree.ancestry("optical") == ["optical", "base_link"])
    assert_close(tree.lookup("base_link", "optical"), truth, 10, 0.6)
    for node in nodes:
        node.interrupt()
    assert not (tmp_path / "live/collected").exists()
    assert len(read_index([tmp_path / "live/view_images"])) == 17

    with DriveWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/camera_info", 100, scene.camera)
        bag.odometry("/odom", robot.odometry)
        for stamp, picture in zip(scene.stamps, pictures, strict=True):
            bag.image("/image", stamp, picture)
    words = ["--bag", tmp_path / "bag", "--target", target, "--height", truth.xyz[2]]
    assert run("motion", *words, "--out", tmp_path / "offline", "--no-report")[0] == 0
    offline = read_result(tmp_path / "offline").transforms[0].pose
    assert_close(offline, tree.lookup("base_link", "optical"), 1e-3, 1e-4)


def test_tf_is_read_at_the_images_stamps_and_gives_the_height(ros, rng, tmp_path):
    """Every image arrives long after the last transform."""
    robot = Robot(ros, rng, 30, sight="board")
    truth = robot.scene.base_T_camera
    (tmp_path / "board.yaml").write_text(target_text(robot.scene.target))
    ros.start("motion", target=tmp_path / "board.yaml", output_dir=tmp_path, report=False)
    published, tf = ros.collect(TFMessage, "calibration", LATCHED), ros.publisher(TFMessage, "/tf")
    robot.counts("odometry", 0)
    for index, stamp in enumerate(robot.odometry.stamps):
        tf.publish(tf_message(("odom", "base_link", robot.odometry.poses[index]), stamp=stamp))
        time.sleep(0.004)  # the listener is best effort, and keeps 100
    robot.counts("odometry", len(robot.odometry) / 2)
    robot.see(ros.publisher(PointCloud2, "observations"), robot.views)
    robot.counts("views", 30)

    reply = ros.call("/motion/solve")
    assert reply.success
    assert "not broadcast" in reply.message
    assert_found(read_result(tmp_path), truth, 10, 0.5)
    robot.says("The height is unknown")
    assert not published

    ros.latch("/tf_static", ("base_link", "optical", Pose(np.eye(3), np.array([0, 0, 0.75]))))
    ros.wait(lambda: "from the existing tf" in ros.call("/motion/solve").message)
    assert ros.wait(lambda: published)[0].transforms[0].transform.translation.z == pytest.approx(
        0.75
    )


def test_a_kill_a_looping_bag_mixed_clocks_and_bad_messages(ros, rng, tmp_path):
    robot, settings = Robot(ros, rng, 30), {"output_dir": tmp_path, "report": False}
    first = ros.start("motion", **settings)
    odom, seen = ros.publisher(Odometry, "odom", 1000), ros.publisher(PointCloud2, "observations")
    robot.drive(odom, robot.odometry)
    robot.counts("odometry", len(robot.odometry))
    robot.see(seen, robot.views[:20])
    saved = tmp_path / "collected/part_00000.jsonl"
    ros.wait(lambda: saved.exists() and saved.read_text().count('["view"') == 20)
    left = int(ros.call("/motion/undo").message.split()[-1].rstrip("."))
    assert 0 < left < 20
    first.kill()

    odom, seen = (
        ros.node.create_publisher(k, t, 1000) for k, t in ((Odometry, "o"), (PointCloud2, "s"))
    )
    second = ros.start("motion", "odom:=o", "observations:=s", **settings)
    ros.wait(lambda: odom.get_subscription_count() and seen.get_subscription_count())
    assert f"Resuming with {left} views" in second.output
    robot.drive(odom, robot.odometry)  # the bag starts over
    robot.see(seen, robot.views)
    robot.counts("views", 30)
    assert ros.call("/motion/solve").success
    assert read_result(tmp_path).details["views"] == 30
    assert_found(read_result(tmp_path), robot.scene.base_T_camera, 10, 0.5)

    broken = Odometry()
    broken.pose.pose.position.x = float("nan")
    odom.publish(broken)
    robot.see(seen, robot.views[:1], later=1.7e9)
    robot.says("use_sim_time")
    robot.says("not finite")

    elsewhere = Pose.from_planar([3, 0, 1]) @ robot.odometry.poses
    robot.drive(odom, replace(robot.odometry, poses=elsewhere))  # a simulator was restarted
    ros.wait(lambda: ros.status("/motion")["views"] == "0")
    assert "another drive: starting again" in second.output
    assert ros.call("/motion/reset").success
    second.interrupt()
