"""The rig's node as a separate process, with the publisher."""

import pytest
from sensor_msgs.msg import PointCloud2
from support.checks import assert_close
from support.live_rig import assert_broadcast, header, write_rig

from mirror_calibration.formats.result import read_result
from mirror_calibration.mirror.simulation.rig import fanned_rig
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL
from mirror_calibration.nodes.ros.messages import (
    observations_message,
)
from mirror_calibration.tracking.detection import Detection


def test_live_views_join_a_file_and_survive_a_restart(ros, tmp_path, rng):
    scene = fanned_rig(rng, 12)
    rig = scene.observe(rng, 0.1)
    parameters = {"rig": write_rig(ros, tmp_path, rig, ["left"]), "output_dir": tmp_path / "out"}
    ros.latch("/tf_static", ("left_link", "left_optical", BODY_T_OPTICAL))
    node, tree = ros.start("rig", report=False, **parameters), ros.static_tree()
    ros.start("publisher", listen_seconds=0.5)
    views = ros.publisher(PointCloud2, "recording_1/observations", 300)
    for view in rig.recordings[0].observations.by_image().values():
        for _ in range(3):
            detection = Detection(view.feature.tolist(), view.pixel)
            views.publish(observations_message(header("left"), detection))
    ros.wait(lambda: int(ros.status("/rig").get("views of recording_1", 0)) >= 10)
    left = ros.call("/rig/undo").message.removeprefix("Took back 1 view, which leaves ")[:-1]
    node.interrupt()

    node = ros.start("rig", report=False, **parameters)
    ros.wait(lambda: f"Resuming with {left} views" in node.output)
    reply = ros.call("/rig/solve")
    assert reply.success, reply.message
    result = read_result(tmp_path / "out")
    assert [t.child for t in result.transforms] == ["left_optical", "right"]
    assert_close(result.transforms[0].pose, scene.scenes["left"].base_T_camera, 6, 0.5)
    assert_broadcast(ros, tree, result)
    assert tree.ancestry("left_optical") == ["left_optical", "left_link", "base_link"]

    assert ros.call("/rig/reset").success
    reply = ros.call("/rig/solve")
    assert "Nothing connects left" in reply.message


@pytest.mark.thorough
def test_recordings_on_disk_are_solved_and_broadcast_unasked(ros, tmp_path, rng):
    file, out = write_rig(ros, tmp_path, fanned_rig(rng, 12).observe(rng, 0.1)), tmp_path / "out"
    ros.start("rig", rig=file, output_dir=out, report=False, listen_seconds=0)
    ros.start("publisher", listen_seconds=0)
    ros.wait(lambda: "Solved" in ros.status("/rig").get("message", ""))
    assert_broadcast(ros, ros.static_tree(), read_result(out))
