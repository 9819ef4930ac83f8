"""The solver on a robot that drives, as a separate process fed by an outside client."""

import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support.data import ROOT
from support.drive_scenes import NOISE, hand_held, short_drive
from support.live_drive import DrivenRobot
from support.motion import assert_found
from support.ros import LATCHED, tf_message
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.messages import pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.geometry.pose import Pose


def test_a_killed_drive_resumes_and_the_sheet_gives_the_height(ros, rng, tmp_path):
    scene = short_drive(rng, odometry_rate=5)
    robot = DrivenRobot(ros, scene, tmp_path)
    views = list(scene.observe(rng, NOISE, sheet=True).by_image().values())
    views.sort(key=lambda view: view.stamp[0])
    first = robot.start_solver(floor_target=robot.files["floor_target"])
    seen = ros.publisher(PointCloud2, "observations", 300)
    robot.counts("views", 0)
    assert "no views yet" in ros.call("/solver/solve").message
    robot.see(seen, views[:1])
    robot.says("No odometry")
    robot.drive(slice(200))
    robot.says("Turn left and right")
    robot.see(seen, views[1:30])
    saved = robot.out / "collected/part_00000.jsonl"
    ros.wait(lambda: saved.exists() and f'"{views[29].stamp[0]}"' in saved.read_text())
    robot.counts("odometry", 200)
    ros.wait(lambda: saved.read_text().count('["samples"') == 200)
    first.kill()

    remapped = ["odom:=wheels", "observations:=seen"]  # the killed node's readers linger
    second = robot.start_solver(*remapped, floor_target=robot.files["floor_target"])
    markers = ros.collect(MarkerArray, "/solver/markers", LATCHED)
    published = ros.collect(TFMessage, "calibration", LATCHED)
    seen = ros.publisher(PointCloud2, "seen", 300)
    ros.wait(lambda: "Resuming with" in second.output)
    robot.drive(slice(200, None), "wheels")
    robot.counts("odometry", len(scene.odometry))
    robot.see(seen, [*views[25:], views[0]])  # some come again
    robot.says("stamps do not advance")
    ros.wait(lambda: any(each.ns == "drive" for array in markers for each in array.markers))

    assert ros.call("/solver/solve").success
    result = read_result(robot.out)
    assert 50 < result.details["driven_views"] <= len(views)
    assert_found(result, scene.views.base_T_camera, 15, 1.5)
    sent = pose_from_message(ros.wait(lambda: published)[0].transforms[0].transform)
    np.testing.assert_allclose(sent.xyz, result.transforms[0].pose.xyz, atol=1e-6)
    count = int(ros.status("/solver")["views"])
    assert ros.call("/solver/undo").success
    ros.wait(lambda: count / 2 < int(ros.status("/solver")["views"]) < count - 1)
    second.interrupt()
    assert not (robot.out / "collected").exists()


@pytest.mark.thorough
def test_odometry_and_height_from_tf_with_hand_held_views(ros, rng, tmp_path):
    scene = short_drive(rng, odometry_rate=5)
    robot, odometry = DrivenRobot(ros, scene, tmp_path), scene.odometry
    robot.start_solver()
    published, tf = ros.collect(TFMessage, "calibration", LATCHED), ros.publisher(TFMessage, "/tf")
    robot.counts("odometry", 0)
    parked = [(odometry.stamps[-1] + step / 5, -1) for step in range(1, 70)]
    for stamp, index in [*zip(odometry.stamps, range(len(odometry)), strict=True), *parked]:
        tf.publish(tf_message(("odom", "base_link", odometry.poses[index]), stamp=stamp))
        time.sleep(0.004)  # the listener is best effort, and keeps 100
    robot.counts("odometry", len(odometry) / 2)
    seen = ros.publisher(PointCloud2, "observations", 300)
    driven, held = scene.observe(rng, NOISE), hand_held(rng, scene, 8, odometry.stamps[-1] + 2)
    views = [*driven.by_image().values(), *held.by_image().values()]
    robot.see(seen, [*views, views[0]])
    robot.says("stamps do not advance")

    assert "not broadcast" in ros.call("/solver/solve").message
    result = read_result(robot.out)
    assert result.transforms[0].unobserved == ("z",)
    assert result.details["hand_held_views"] >= 7
    assert_found(result, scene.views.base_T_camera, 15, 1.5)
    robot.says("The height is unknown")
    assert not published

    ros.latch("/tf_static", ("base_link", "optical", Pose(np.eye(3), np.array([0, 0, 0.44]))))
    ros.wait(lambda: "from the existing tf" in ros.call("/solver/solve").message)
    sent = ros.wait(lambda: published)[0].transforms[0].transform
    assert sent.translation.z == pytest.approx(0.44)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"target_height": 0.3}, "set drive:=true too"),
        ({"drive": True, "floor_target": ROOT / "config/demo_target.yaml"}, "could be taken for"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(ros, parameters, words):
    solver = ros.start("solver", target=ROOT / "config/demo_target.yaml", **parameters)
    assert solver.popen.wait(60) == 2
    assert words in solver.output


@pytest.mark.thorough
def test_the_simulators_images_and_odometry_give_its_truth(ros, tmp_path):
    files = {key: ROOT / f"config/demo_{key}.yaml" for key in ("target", "floor_target")}
    ros.start("solver", drive=True, output_dir=tmp_path, report=False, **files)
    ros.start("tracker", **files)
    truth, odometry = (
        ros.collect(TFMessage, "/simulator/truth", LATCHED),
        ros.collect(Odometry, "odom"),
    )
    ros.start("simulator", drive=True, rate=5)

    def is_ready():
        status = ros.status("/solver")
        seen = int(status.get("views", 0)) >= 45 and int(status["floor sightings"]) >= 3
        return seen and status.get("sigma", "unknown") != "unknown"

    ros.wait(is_ready, timeout=120)
    assert ros.call("/solver/solve").success
    result = read_result(tmp_path)
    assert odometry[0].child_frame_id == "base_link"
    assert not result.transforms[0].unobserved
    assert_found(result, pose_from_message(truth[0].transforms[0].transform), 20, 3)
