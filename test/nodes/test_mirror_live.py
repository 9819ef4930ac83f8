"""The tracker, solver and publisher as separate processes, fed by an outside client."""

from pathlib import Path

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from std_srvs.srv import Trigger
from support.bags import BagWriter
from support.checks import assert_close
from support.data import MIRROR_REFERENCES, ROOT, real
from support.live_mirror import Feed, header, latch_camera, show, views_taken
from support.ros import LATCHED
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.atomic import locked
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.messages import detection_from_cloud, pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene, three_points
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
)
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.detection import Detection


def test_monitor_photos_reach_a_late_listener(ros, tmp_path):
    folder = real("mirror/monitor_chessboard")
    link_T_optical = Pose.from_rpy([0.01, 0.02, 0], [-np.pi / 2, 0, -np.pi / 2])
    ros.latch("/tf_static", ("camera_link", "optical", link_T_optical))
    settings = {"target": folder / "target.yaml", "output_dir": tmp_path / "out"}
    nodes = [ros.start(name, **settings) for name in ("tracker", "solver", "publisher")]
    latch_camera(ros, read_camera(folder / "camera.yaml"))

    early = ros.call("/solver/solve")
    assert not early.success
    assert "Too few views" in early.message

    show(ros, map(read_photo, sorted((folder / "images").iterdir())))
    views_taken(ros, 5)
    assert ros.call("/solver/solve").success
    ros.wait(lambda: "Broadcasting" in ros.status("/publisher").get("message", ""))

    tree = ros.static_tree()
    ros.wait(lambda: tree.ancestry("optical") == ["optical", "camera_link", "base_link"])
    assert_close(
        tree.lookup("base_link", "optical"), MIRROR_REFERENCES["monitor_chessboard"], 15, 1.5
    )
    assert_close(
        tree.lookup("base_link", "optical"),
        read_result(tmp_path / "out").transforms[0].pose,
        1e-6,
        1e-6,
    )
    assert (tmp_path / "out/report.html").exists()
    for node in nodes:
        node.interrupt()


@pytest.mark.thorough
def test_simulator_to_tf_static_with_guidance_and_no_service_call(ros, tmp_path):
    settings = {"target": ROOT / "config/demo_target.yaml", "output_dir": tmp_path, "report": False}
    nodes = [
        ros.start(name, "__ns:=/front", auto_solve=True, rate=12, **settings)
        for name in ("simulator", "tracker", "solver", "publisher")
    ]
    overlays, truths = (
        ros.collect(Image, "/front/tracker/overlay", 1),
        ros.collect(TFMessage, "/front/simulator/truth", LATCHED),
    )
    tree = ros.static_tree()
    ros.wait(
        lambda: truths and overlays and "base_link" in tree.ancestry("camera_optical_frame"),
        timeout=120,
    )
    truth = pose_from_message(truths[0].transforms[0].transform)
    assert_close(tree.lookup("base_link", "camera_optical_frame"), truth, 3, 0.2)
    assert read_result(tmp_path).verdict == "good"
    assert overlays[-1].encoding == "bgr8"
    assert "the mirror" in nodes[2].output
    markers = ros.collect(MarkerArray, "/front/solver/markers", LATCHED)
    names = {marker.ns for marker in ros.wait(lambda: markers)[-1].markers}
    assert {"target", "camera", "mirror planes", "uncertainty (3 sigma)"} <= names
    for node in nodes:
        node.interrupt()


def test_a_live_run_and_its_bag_agree(ros, run, tmp_path, rng):
    scene = mirror_scene(rng, 6, distance=0.3)
    (tmp_path / "target.yaml").write_text(target_text(scene.target))
    for name in ("tracker", "solver"):
        ros.start(name, target=tmp_path / "target.yaml", output_dir=tmp_path / "live", report=False)
    latch_camera(ros, scene.camera)
    renderer = MirrorRenderer(scene)
    pictures = [with_noise(renderer.render(planes), rng) for planes in scene.planes]
    with BagWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/camera_info", 1, scene.camera)
        for stamp, picture in show(ros, pictures):
            bag.image("/image", stamp, picture)
    views_taken(ros, 6)
    assert ros.call("/solver/solve").success
    assert (
        run(
            "mirror",
            "--bag",
            tmp_path / "bag",
            "--target",
            tmp_path / "target.yaml",
            "--out",
            tmp_path,
            "--no-report",
        )[0]
        == 0
    )
    live, replayed = (read_result(folder).transforms[0] for folder in (tmp_path / "live", tmp_path))
    assert live.child == replayed.child
    assert_close(live.pose, replayed.pose, 1e-6, 1e-6)


@pytest.mark.parametrize("motion", ["hinged", "parallel"])
def test_degenerate_views_broadcast_nothing(ros, tmp_path, rng, motion):
    feed = Feed(ros, mirror_scene(rng, 12, motion=motion), tmp_path, new_angle=0.0001)
    calibrations = ros.collect(TFMessage, "calibration", LATCHED)
    feed.send(feed.views)
    views_taken(ros, 12)
    reply = ros.call("/solver/solve")
    assert not reply.success
    assert motion[:5] in reply.message
    ros.wait(lambda: ros.status("/solver").get("verdict") == "failed")
    assert ros.status("/solver")["findings"].split() == read_result(feed.out).codes
    assert "degenerate_motion" in read_result(feed.out).codes
    assert not calibrations
    assert read_result(feed.out).verdict == "failed"


def test_a_solver_that_joins_late_gets_the_latest_observations(ros, tmp_path, rng):
    scene = mirror_scene(rng, 1, distance=0.3)
    (tmp_path / "target.yaml").write_text(target_text(scene.target))
    ros.start("tracker", target=tmp_path / "target.yaml")
    latch_camera(ros, scene.camera)
    images = ros.publisher(Image, "image")
    for _ in range(3):
        images.publish(
            image_message(header(), with_noise(MirrorRenderer(scene).render(scene.planes[0]), rng))
        )
    ros.wait(lambda: ros.status("/tracker").get("images") == "3")
    ros.start("solver", target=tmp_path / "target.yaml")
    views_taken(ros, 1)


def test_observations_wait_for_a_late_camera_info(ros, tmp_path, rng):
    feed = Feed(ros, mirror_scene(rng, 12), tmp_path, info_first=False, new_angle=0.001)
    feed.send(feed.views)
    latch_camera(ros, feed.scene.camera)
    views_taken(ros, 12)


def test_services_answer_while_a_solve_runs(ros, tmp_path, rng):
    feed = Feed(ros, mirror_scene(rng, 4, motion="hinged"), tmp_path, new_angle=0.0001)
    feed.send(feed.views)
    views_taken(ros, 4)
    client = ros.node.create_client(Trigger, "/solver/solve")
    ros.wait(client.service_is_ready)
    with locked(feed.out):  # the solve waits for this before it saves
        reply = client.call_async(Trigger.Request())
        pid = feed.solver.popen.pid
        ros.wait(lambda: feed.out in {fd.resolve() for fd in Path(f"/proc/{pid}/fd").iterdir()})
        assert "no placements" in ros.call("/solver/next_placement").message
        assert not reply.done()
        feed.solver.interrupt()


def test_two_mirrors_with_next_placement(ros, tmp_path, rng):
    feed = Feed(
        ros, mirror_scene(rng, 4, mirrors=2, distance=0.2), tmp_path, mirrors=2.0, new_angle=0.001
    )
    for start in range(0, 16, 4):
        feed.send(feed.views[start : start + 4])
        views_taken(ros, start + 4)
        assert ros.call("/solver/next_placement").success
    assert ros.call("/solver/solve").success
    assert_close(read_result(feed.out).transforms[0].pose, feed.scene.base_T_camera, 10, 1)


def test_views_survive_kill_bad_messages_and_an_unwritable_folder(ros, tmp_path, rng):
    feed = Feed(
        ros, mirror_scene(rng, 8), tmp_path, position_tolerance=1, new_angle=0.001, hold_still=True
    )
    feed.send(feed.views, frames=1)  # a mirror that never rests
    broken = observations_message(header(), Detection(["0"], np.zeros((1, 2))))
    broken.width = 99
    for message in (
        broken,
        PointCloud2(height=1, width=1),
        observations_message(header(), Detection(["?"], np.zeros((1, 2)))),
    ):
        feed.publisher.publish(message)
    ros.wait(lambda: "is not in the solver's target" in feed.solver.output)
    feed.info.publish(CameraInfo())
    ros.wait(lambda: "not calibrated" in feed.solver.output)
    assert "estimate_intrinsics" in feed.solver.output
    views_taken(ros, 0)
    feed.info.publish(camera_info_message(feed.scene.camera, header()))
    feed.send(feed.views + feed.views[:2])
    views_taken(ros, 8)
    feed.solver.kill()

    again = ros.start("solver", "__node:=again", **feed.parameters)
    (feed.out / "result.yaml").mkdir()
    reply = ros.call("/again/solve")
    assert not reply.success
    assert "still in memory" in reply.message
    (feed.out / "result.yaml").rmdir()
    assert ros.call("/again/solve").success
    assert read_result(feed.out).details["views"] == 8
    again.interrupt()
    assert not (feed.out / "collected").exists()  # so the next calibration starts empty


def test_new_intrinsics_and_reset_start_again(ros, tmp_path, rng):
    feed = Feed(ros, mirror_scene(rng, 3), tmp_path, new_angle=0.001)
    feed.send(feed.views)
    views_taken(ros, 3)
    feed.info.publish(camera_info_message(feed.scene.camera.resized(1.01), header()))
    ros.wait(lambda: feed.send(feed.views[:1], 1) or "starting again" in feed.solver.output)
    feed.send(feed.views[:1])
    views_taken(ros, 1)
    assert ros.call("/solver/reset").success
    views_taken(ros, 0)
    assert not ros.call("/solver/next_placement").success


@pytest.mark.thorough
def test_body_cloud_is_published(ros, tmp_path, rng):
    scene = mirror_scene(rng, 4, distance=0.3, tilt=0.2)
    (tmp_path / "target.yaml").write_text(target_text(scene.target))
    for name in ("tracker", "solver"):
        ros.start(
            name,
            target=tmp_path / "target.yaml",
            output_dir=tmp_path,
            reconstruct=True,
            report=False,
        )
    latch_camera(ros, scene.camera)
    renderer = MirrorRenderer(scene, furnished=True)
    show(ros, [with_noise(renderer.render(planes), rng) for planes in scene.planes], subscribers=2)
    views_taken(ros, 4)
    assert ros.call("/solver/solve").success
    clouds = ros.collect(PointCloud2, "/solver/body", LATCHED)
    cloud = ros.wait(lambda: clouds)[0]
    assert cloud.header.frame_id == "base_link"
    assert cloud.width > 100
    assert abs(np.median(np.frombuffer(cloud.data, "<f4")[::4]) - 0.16) < 0.015
    assert (tmp_path / "body.ply").exists()


def test_tracker_follows_seeds_in_lossy_compressed_images_and_explains_silence(ros, tmp_path, rng):
    scene = mirror_scene(rng, 1, pattern=three_points(0.1))
    truth = scene.observe(rng, 0)
    (tmp_path / "target.yaml").write_text(target_text(scene.target))
    rows = "".join(
        f"{name},{u},{v}\n" for name, (u, v) in zip(truth.feature, truth.pixel, strict=True)
    )
    (tmp_path / "seeds.csv").write_text("feature,u,v\n" + rows)
    tracker = ros.start(
        "tracker", target=tmp_path / "target.yaml", seeds=tmp_path / "seeds.csv", rectifeid=False
    )
    latch_camera(ros, scene.camera)
    ros.node.create_publisher(Image, "/camera/image_raw", 1)
    ros.wait(
        lambda: (
            "Nothing arrives on /image: it has no publisher. Remap it to one of /camera/image_raw"
            in tracker.output
        )
    )
    assert "did you mean 'rectified'" in tracker.output
    images = ros.publisher(CompressedImage, "image/compressed", qos_profile_sensor_data)
    ros.wait(lambda: "client (sensor_msgs/msg/CompressedImage, BEST_EFFORT" in tracker.output)

    seen = ros.collect(PointCloud2, "observations")
    picture = with_noise(MirrorRenderer(scene).render(scene.planes[0]), rng, 0)

    def answer(data):
        message = CompressedImage(header=header(), format="png", data=data)
        reply = ros.wait(
            lambda: images.publish(message) or [m for m in seen if m.header == message.header]
        )
        return detection_from_cloud(reply[0])[0]

    assert len(answer(b"not an image")) == 0
    assert len(answer(png_bytes(picture))) == 3
    moved = answer(png_bytes(np.roll(picture, 4, axis=1)))
    np.testing.assert_allclose(moved.pixels, truth.pixel + [4, 0], atol=0.1)
    tracker.interrupt()


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("tracker", {}, "the parameter target is required"),
        ("solver", {"target": "missing.yaml"}, "missing.yaml: no such file"),
        ("publisher", {"result": "missing.yaml"}, "missing.yaml: no such file"),
    ],
)
def test_bad_parameters_end_a_node_with_one_line(ros, name, parameters, cause):
    node = ros.start(name, **parameters)
    assert node.popen.wait(60) == 2
    assert cause in node.output
    assert "Traceback" not in node.output
