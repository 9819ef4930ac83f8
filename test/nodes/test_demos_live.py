"""Each method's demo, with the nodes and the files that `demo.launch.xml` gives it."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.checks import assert_close
from support.data import ROOT
from support.ros import LATCHED
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.messages import pose_from_message, seconds
from mirror_calibration.formats.result import read_result

CONFIG = ROOT / "config"


def drawn(arrays, name):
    """The points of a namespace, in each array that has it."""
    found = (
        [(p.x, p.y, p.z) for marker in array.markers if marker.ns == name for p in marker.points]
        for array in arrays
    )
    return [np.array(points) for points in found if points]


def assert_solves_to_the_truth(ros, folder, millimetres, degrees):
    truths = ros.collect(TFMessage, "/simulator/truth", LATCHED)
    ros.wait(ros.collect(TFMessage, "/calibration", LATCHED).__len__, timeout=240)
    truth = {t.child_frame_id: pose_from_message(t.transform) for t in truths[-1].transforms}
    found = {t.child: t.pose for t in read_result(folder).transforms}
    assert found.keys() == truth.keys()
    for name, pose in found.items():
        assert_close(pose, truth[name], millimetres, degrees)


def test_landmark(ros):
    target = CONFIG / "demo_landmark.yaml"
    truths = ros.collect(TFMessage, "/simulator/truth", LATCHED)
    poses, tree = ros.collect(PoseWithCovarianceStamped, "/landmark/pose"), ros.static_tree()
    ros.start("landmark", target=target)
    ros.start("tracker", target=target, mirrors=0)
    ros.start("simulator", method="landmark", target=target, rate=2)

    def pairs():
        true = {seconds(t.header.stamp): t.transform for m in truths for t in m.transforms}
        stamped = ((seconds(pose.header.stamp), pose.pose.pose) for pose in poses)
        return [(pose, true[stamp]) for stamp, pose in stamped if stamp in true]

    ros.wait(lambda: len(pairs()) >= 2)
    for pose, true in pairs():
        assert_close(pose_from_message(pose), pose_from_message(true), 20, 1)
    assert "map" in tree.ancestry("landmark")  # rviz's fixed frame is in tf from the start


@pytest.mark.thorough
def test_motion(ros, tmp_path):
    target, markers = CONFIG / "motion.corner.yaml", ros.collect(MarkerArray, "/motion/markers")
    ros.start("motion", target=target, height=0.8, output_dir=tmp_path, report=False)
    ros.start("tracker", target=target, mirrors=0)
    ros.start("simulator", method="motion", target=target, rate=5, solve="motion/solve")
    running = ros.wait(lambda: drawn(markers, "camera"))[0]
    assert running[0, 2] == pytest.approx(0.8)
    assert_solves_to_the_truth(ros, tmp_path, 30, 1)


@pytest.mark.thorough
def test_network(ros, tmp_path):
    target = CONFIG / "demo_robot_target.yaml"
    markers = ros.collect(MarkerArray, "/camera_network/markers")
    ros.start("camera_network", site=CONFIG / "demo_site.yaml", output_dir=tmp_path, report=False)
    for number in range(3):
        ros.start("tracker", f"__ns:=/camera_{number}", target=target, mirrors=0)
    ros.start("simulator", method="network", target=target, rate=2, solve="camera_network/solve")
    assert_solves_to_the_truth(ros, tmp_path, 150, 2)
    for name in ("drive", "coverage"):
        first, *_, last = drawn(markers, name)
        assert len(last) > len(first)
    ros.wait(lambda: drawn(markers[-1:], "camera"))


@pytest.mark.thorough
def test_rig(ros, tmp_path):
    ros.start("rig", rig=CONFIG / "demo_rig.yaml", output_dir=tmp_path, report=False)
    for number, name in enumerate(("left", "right"), 1):
        topics = [f"{topic}:=/{name}/{topic}" for topic in ("image", "camera_info")]
        ros.start(
            "tracker", f"__ns:=/recording_{number}", *topics, target=CONFIG / "demo_target.yaml"
        )
    ros.start("simulator", method="rig", views=10, rate=5, solve="rig/solve")
    assert_solves_to_the_truth(ros, tmp_path, 20, 1)


def test_an_unknown_method_is_refused(ros):
    simulator = ros.start("simulator", method="mirrors")
    assert simulator.popen.wait(60) == 2
    assert "one of mirror, rig, motion, landmark, network, not 'mirrors'" in simulator.output
