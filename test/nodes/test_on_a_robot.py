"""The mirror's nodes on robots as they are: with a URDF, several cameras, reboots and remounts."""

import html
import os
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import CameraInfo, PointCloud2
from std_msgs.msg import Header, String
from support.checks import assert_close
from support.data import ROOT
from support.robot import LINK_T_OPTICAL, camera_joint, edges, only_origin, urdf_text
from support.ros import LATCHED
from support.seeds import generator
from tf2_msgs.msg import TFMessage

from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
    time_message,
)
from mirror_calibration.report.folder import input_files
from mirror_calibration.tracking.detection import Detection

STAMPS, RUNS = count(100, 0.1), count()


def home():
    return Path(os.environ["ROS_HOME"]) / "mirror_calibration"


def scene_of(seed, views=12):
    """Each seed mounts the camera a little differently."""
    return mirror_scene(generator(seed), views, distance=0.3)


class Session:
    """One launch of a solver, with a client that stands where its tracker would."""

    def __init__(self, ros, folder, scene, *remaps, frame="optical", space="", **parameters):
        self.ros, self.scene, self.frame = ros, scene, frame
        self.name, run = f"{space}/solver", f"{space}/run_{next(RUNS)}"
        (folder / "target.yaml").write_text(target_text(scene.target))
        parameters = {"target": folder / "target.yaml", "report": False} | parameters
        remaps = (f"__ns:={space or '/'}", f"observations:={run}/seen", *remaps)
        remaps += (f"camera_info:={run}/camera_info", f"/diagnostics:={run}/diagnostics")
        self.info = ros.node.create_publisher(CameraInfo, f"{run}/camera_info", LATCHED)
        self.info.publish(camera_info_message(scene.camera, self.header()))
        self.reports = ros.collect(DiagnosticArray, f"{run}/diagnostics")
        self.node = ros.start("solver", *remaps, new_angle=0.001, **parameters)
        self.seen = ros.publisher(PointCloud2, f"{run}/seen", 200)
        self.views = list(scene.observe(generator(next(RUNS)), 0.2).by_image().values())
        ros.wait(lambda: self.reports)

    def header(self):
        return Header(stamp=time_message(next(STAMPS)), frame_id=self.frame)

    def reaches(self, **wanted):
        def values():
            return {
                pair.key.replace(" ", "_"): pair.value for pair in self.reports[-1].status[0].values
            }

        self.ros.wait(lambda: all(values()[key] == str(value) for key, value in wanted.items()))

    def show(self, views, /, **then):
        for view in (view for view in views for _ in range(3)):
            detection = Detection(view.feature.tolist(), view.pixel)
            self.seen.publish(observations_message(self.header(), detection))
        self.reaches(**then)

    def solve(self):
        reply = self.ros.call(f"{self.name}/solve")
        assert reply.success, reply.message
        return reply.message

    def calibrate(self, **heard):
        self.show(self.views, views=len(self.views), **heard)
        return self.solve()


def start_publisher(ros, *remaps, space="", **parameters):
    node = ros.start("publisher", f"__ns:={space or '/'}", *remaps, **parameters)
    ros.wait(lambda: ros.node.count_subscribers(f"{space}/calibration"))
    return node


def hears(ros, tree, frame, pose, millimetres=5, degrees=0.3):
    def close():
        connected = "base_link" in tree.ancestry(frame)
        return connected and np.abs(tree.lookup("base_link", frame).minus(pose)).max() < 0.01

    ros.wait(close)
    assert_close(tree.lookup("base_link", frame), pose, millimetres, degrees)


def test_a_urdf_robot_gets_its_joint_in_the_reply_the_log_and_the_report(ros, tmp_path):
    scene = scene_of(0)
    robot = edges(scene.base_T_camera)
    ros.latch("/tf_static", *robot)
    ros.node.create_publisher(String, "robot_description", LATCHED).publish(
        String(data=urdf_text(robot))
    )
    static, publisher = ros.collect(TFMessage, "/tf_static", LATCHED), start_publisher(ros)
    session = Session(ros, tmp_path, scene, frame="camera_link", report=True)
    reply = session.calibrate(tf_edges=3, robot_description="yes", publisher="yes")
    page = html.unescape((home() / "solver/report.html").read_text())
    ros.wait(lambda: "<origin" in publisher.output)
    for text in (reply, session.node.output, page, publisher.output):
        assert "In joint camera_joint (mast to camera_link)" in text
        assert "another node already publishes mast -> camera_link" in text
        assert_close(only_origin(text), camera_joint(scene.base_T_camera), 5, 0.3)
    assert reply.startswith("mirror: good")
    assert "Not broadcast" in reply
    assert " degrees from today's" in reply
    assert len(static) == 1


def test_two_cameras_a_reboot_and_a_recalibration(ros, tmp_path):
    scenes = {"left": scene_of(1), "right": scene_of(2)}
    for side, scene in scenes.items():
        session = Session(ros, tmp_path, scene, frame=f"{side}_optical", space=f"/{side}")
        assert "Not broadcast: no publisher_node" in session.calibrate()
        session.node.interrupt()
    # A network's answer, one of version 0.1.0 whose images carried a body frame, and the demo's.
    hall = Transform("map", "hall", Pose.from_planar([1, 2, 3]), np.eye(6))
    details = {"image_frames": {"hall": "hall_optical"}}
    save_result(
        home() / "camera_network", Result("network", "good", [], 1, [hall], details=details), {}
    )
    old = shutil.copytree(ROOT / "test/fixtures/format_1", home() / "solver") / "result.yaml"
    shutil.copytree(old.parent, home() / "demo")
    old.write_text(old.read_text().replace("camera_optical_frame", "rear_link"))
    ros.latch("/tf_static", ("rear_link", "rear_optical", LINK_T_OPTICAL))

    boot, tree = start_publisher(ros, restore=True), ros.static_tree()
    for side, scene in scenes.items():
        hears(ros, tree, f"{side}_optical", scene.base_T_camera)
    hears(ros, tree, "rear_optical", read_result(old).transforms[0].pose)
    assert tree.ancestry("hall_optical")[-1] == tree.ancestry("hall")[-1] == "map"
    assert "camera_optical_frame" not in tree

    moved = scene_of(3)
    second = start_publisher(ros, space="/left", listen_seconds=0)
    session = Session(ros, tmp_path, moved, frame="left_optical", space="/left")
    reply = session.calibrate(tf_edges=6, publisher="yes")
    assert "Broadcast on /tf_static: base_link -> left_optical" in reply
    assert "from today's" in reply
    ros.wait(lambda: boot.output.count("left_optical") > 1)
    second.interrupt()
    late = ros.static_tree()
    hears(
        ros,
        late,
        "left_optical",
        read_result(home() / "left/solver").transforms[0].pose,
        1e-6,
        1e-6,
    )


def test_a_second_camera_in_one_namespace_gets_a_folder_of_its_own(ros, tmp_path):
    first = shutil.copytree(ROOT / "test/fixtures/format_1", home() / "solver")
    Session(ros, tmp_path, scene_of(0), frame="rear_optical").calibrate()
    assert read_result(first).transforms[0].child == "camera_optical_frame"
    assert read_result(home() / "solver.rear_optical").transforms[0].child == "rear_optical"


def test_a_remounted_camera_after_a_solved_run(ros, tmp_path):
    before, after = scene_of(1, 13), scene_of(2, 16)
    assert np.abs(after.base_T_camera.minus(before.base_T_camera)).max() > 0.01
    first = Session(ros, tmp_path, before)
    first.show(first.views[:12], views=12)
    first.solve()
    first.show(first.views[12:], views=13)
    first.node.interrupt()

    calibrations = ros.collect(TFMessage, "calibration", LATCHED)
    second = Session(ros, tmp_path, after, auto_solve=True)
    second.reaches(views=0, resumed=1)
    second.show(second.views, resumed=0)
    ros.wait(lambda: "Wrote" in second.node.output and calibrations)
    assert len(calibrations) == 1
    assert_close(read_result(home() / "solver").transforms[0].pose, after.base_T_camera, 8, 0.5)


@pytest.mark.parametrize("moved", [False, True])
def test_views_from_before_a_crash_count_once_new_ones_agree(ros, tmp_path, moved):
    before = scene_of(1, 15)
    old = before.observe(generator(0), 0.2)
    stored = input_files(before.camera, before.target, old[np.isin(old.image, before.names[:12])])
    (home() / "solver/collected").mkdir(parents=True)
    for name, text in {"camera_frame.txt": "optical", **stored}.items():
        (home() / "solver/collected" / name).write_text(text)
    session = Session(ros, tmp_path, scene_of(2, 15) if moved else before, auto_solve=True)
    session.show(session.views[12:14], views=2, resumed=12)
    assert not (home() / "solver/result.yaml").exists()
    session.show(session.views[14:], views=3 if moved else 15, resumed=0)
    if moved:
        assert "disagree with the new ones" in session.node.output
        assert (home() / "solver/discarded/observations.csv").exists()
    else:
        ros.wait(lambda: "mirror: good, 15 views" in session.node.output)


def test_views_that_version_0_1_solved_and_left_behind_do_not_come_back(ros, tmp_path):
    folder = shutil.copytree(ROOT / "test/fixtures/format_1", home() / "solver")
    shutil.copytree(ROOT / "test/fixtures/format_1", folder / "collected")
    (folder / "collected/camera_frame.txt").write_text("optical")
    node = ros.start("solver", target=folder / "target.yaml", auto_solve=True)
    ros.wait(lambda: "they have been solved" in node.output)
    assert "Too few views: 0" in ros.call("/solver/solve").message


def test_namespaced_tf(ros, tmp_path):
    """Another robot has the same frames on the global tf, with its camera in its URDF."""
    scene, remaps = scene_of(0), ("/tf:=/robot1/tf", "/tf_static:=/robot1/tf_static")
    ros.latch("/tf_static", *edges(Pose.identity(), "optical"))
    ros.latch("/robot1/tf_static", ("camera_link", "optical", LINK_T_OPTICAL))
    own, others = (
        ros.collect(TFMessage, f"{space}/tf_static", LATCHED) for space in ("/robot1", "")
    )
    start_publisher(ros, *remaps, space="/robot1")
    reply = Session(ros, tmp_path, scene, *remaps, space="/robot1").calibrate(
        tf_edges=1, publisher="yes"
    )
    assert reply.startswith("mirror: good")
    assert "Broadcast on /robot1/tf_static: base_link -> camera_link" in reply
    ros.wait(lambda: len(own) == 2)
    assert own[-1].transforms[0].child_frame_id == "camera_link"
    assert len(others) == 1
    elsewhere = ros.start("publisher", restore=True)
    assert elsewhere.popen.wait(60) == 2
    assert "is for /robot1/tf_static" in elsewhere.output


def test_a_board_with_no_pose_is_named_at_the_start_and_is_never_good(ros, tmp_path):
    scene = scene_of(0)
    (tmp_path / "bare.yaml").write_text(target_text(replace(scene.target, pose=None)))
    session = Session(ros, tmp_path, scene, target=tmp_path / "bare.yaml")
    assert "The target has no pose" in session.node.output
    assert session.calibrate().startswith("mirror: weak")


def test_a_right_camera_that_shares_its_frame(ros, tmp_path):
    scene = scene_of(0)
    session = Session(ros, tmp_path, scene, frame="right_stereo_optical")
    left = camera_info_message(scene.camera, session.header())
    ros.node.create_publisher(CameraInfo, "left/camera_info", LATCHED).publish(left)
    right = camera_info_message(replace(scene.camera, offset=(-0.1, 0.0)), session.header())
    session.info.publish(right)
    ros.wait(lambda: ros.node.count_subscribers("/left/camera_info"))
    session.show(session.views, views=12)
    ros.wait(lambda: "first (left) camera's rectified frame" in session.solve())
    expected = scene.base_T_camera @ Pose.from_planar([-0.1, 0, 0])
    assert_close(read_result(home() / "solver").transforms[0].pose, expected, 5, 0.3)
