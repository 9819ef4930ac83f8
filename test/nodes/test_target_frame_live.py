"""A target that was measured against a link, which the nodes hear of on tf."""

from dataclasses import replace

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from support.checks import assert_close
from support.live_mirror import Feed, header, latch_camera, views_taken

from mirror_calibration.formats.messages import pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.nodes.ros.messages import observations_message
from mirror_calibration.tracking.detection import Detection

PLATE = Pose.from_rpy([0.05, 0.02, 0.18], [0.1, -0.2, 1.0])


def against_the_plate(target):
    return replace(target, pose=PLATE.inverse() @ target.pose, pose_frame="plate")


def test_the_solver_keeps_its_views_until_tf_has_the_link(ros, tmp_path, rng):
    scene, file = mirror_scene(rng, 10, distance=0.3), tmp_path / "on_plate.yaml"
    file.write_text(target_text(against_the_plate(scene.target)))
    feed = Feed(ros, scene, tmp_path, target=file, ideal=True, new_angle=0.001)
    feed.send(feed.views)
    views_taken(ros, len(feed.views))
    ros.wait(lambda: "given in 'plate'" in feed.solver.output)
    reply = ros.call("/solver/solve")
    assert (reply.success, "given in 'plate'" in reply.message) == (False, True)
    ros.latch("/tf_static", ("base_link", "plate", PLATE))
    ros.wait(lambda: "sigma" in ros.status("/solver"))
    assert ros.call("/solver/solve").success
    assert_close(read_result(feed.out).transforms[0].pose, scene.base_T_camera, 5, 0.5)
    assert_close(
        read_target(feed.out / "target.yaml").parent_T_target, scene.target.pose, 1e-6, 1e-6
    )


def test_the_landmark_node_gives_no_pose_until_tf_has_the_frame(ros, tmp_path, rng):
    scene, file = mirror_scene(rng, 3), tmp_path / "on_plate.yaml"
    target, camera_T_target = scene.target, Pose.from_rpy([-0.1, -0.05, 0.5], [0.3, 0.2, 0])
    file.write_text(target_text(against_the_plate(target)))
    seen = camera_T_target.apply(target.pattern.corners)
    detection = Detection(list(target.points), scene.camera.project(seen))
    node = ros.start("landmark", target=file, base_frame=header().frame_id)
    poses = ros.collect(PoseWithCovarianceStamped, "/landmark/pose")
    _info, publisher = latch_camera(ros, scene.camera), ros.publisher(PointCloud2, "observations")

    def show_until(happened):
        ros.wait(lambda: publisher.publish(observations_message(header(), detection)) or happened())

    show_until(lambda: "given in 'plate'" in node.output)
    assert not poses
    ros.latch("/tf_static", ("map", "plate", PLATE))
    show_until(lambda: poses)
    found = pose_from_message(poses[0].pose.pose)
    assert_close(found, target.pose @ camera_T_target.inverse(), 1, 0.1)
