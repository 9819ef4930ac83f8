import numpy as np
from support.checks import assert_close, random_poses
from support.ros import LATCHED, tf_message
from tf2_msgs.msg import TFMessage

from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.snippets import origin_element


def test_restores_follows_a_recalibration_and_keeps_every_camera(ros, tmp_path, rng):
    saved, newer, second, link_T_optical = random_poses(rng, 4)
    save_result(
        tmp_path,
        Result("mirror", "good", transforms=[Transform("base", "front", saved, np.eye(6))]),
        {},
    )
    node = ros.start("publisher", result=tmp_path / "result.yaml", listen_seconds=0)
    tree = ros.static_tree()
    ros.wait(lambda: "base" in tree.ancestry("front"))
    assert_close(tree.lookup("base", "front"), saved, 1e-6, 1e-6)

    ros.latch("calibration", ("base", "front", newer), ("base", "rear", second))
    ros.wait(lambda: "base" in tree.ancestry("rear"))
    ros.latch("/tf_static", ("front_link", "front", link_T_optical))  # a driver that starts late
    ros.wait(lambda: "base" in tree.ancestry("front_link"))

    late = ros.static_tree()
    ros.wait(lambda: late.ancestry("front") == ["front", "front_link", "base"])
    assert_close(late.lookup("base", "front"), newer, 1e-6, 1e-6)
    assert_close(late.lookup("base", "rear"), second, 1e-6, 1e-6)
    node.interrupt()


def test_sends_no_placeholder_and_does_not_compete_with_the_urdf(ros, rng):
    mast, old, new, link_T_optical = random_poses(rng, 4)
    urdf = [
        ("base", "mast", mast),
        ("mast", "camera_link", old),
        ("camera_link", "camera_optical", link_T_optical),
    ]
    ros.latch("/tf_static", *urdf)
    messages = ros.collect(TFMessage, "/tf_static", LATCHED)
    node = ros.start("publisher")
    calibration = ros.publisher(TFMessage, "calibration", LATCHED)
    calibration.publish(tf_message(("base", "base", new)))
    ros.wait(lambda: "two different frames" in node.output)
    calibration.publish(tf_message(("base", "camera_optical", mast @ new @ link_T_optical)))
    ros.wait(lambda: origin_element(new) in ros.status("/publisher").get("message", ""))
    assert "mast -> camera_link" in node.output
    assert len(messages) == 1
