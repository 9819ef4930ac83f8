"""A camera with no intrinsics, and installing the refined ones in its driver."""

from dataclasses import replace

import numpy as np
import pytest
import rclpy
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from sensor_msgs.srv import SetCameraInfo
from support.checks import assert_close
from support.live_mirror import Feed, header, show, views_taken
from support.ros import LATCHED

from mirror_calibration.formats.camera import camera_from_info, read_camera
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.mirror.simulation.household import household_scene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.nodes.ros.messages import camera_info_message, observations_message
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.detection import Detection

INSTALL = "/solver/install_intrinsics"


class Driver:
    """A camera driver's `set_camera_info`."""

    def __init__(self, ros, name="set_camera_info"):
        self.received, self.accepts = [], True
        self.service = ros.node.create_service(SetCameraInfo, name, self._store)

    def _store(self, request, response):
        self.received.append(request.camera_info)
        response.success, response.status_message = self.accepts, "its file is read-only"
        return response


def reply_with(ros, words):
    """Of the first call that says so, since what the solver hears of may arrive after a call."""
    return ros.wait(lambda: words in (reply := ros.call(INSTALL)).message and reply)


@pytest.mark.thorough
def test_images_with_no_camera_info_give_the_pose_and_the_intrinsics(ros, tmp_path, rng):
    scene = household_scene(rng, 12, tilt=np.radians(20))
    (tmp_path / "target.yaml").write_text(target_text(scene.target))
    settings = {"target": tmp_path / "target.yaml", "output_dir": tmp_path / "out", "report": False}
    for name in ("tracker", "solver"):
        ros.start(name, estimate_intrinsics=True, new_angle=0.001, **settings)
    renderer = HouseholdRenderer(scene)
    show(ros, [with_noise(renderer.render(view), rng) for view in range(12)])
    ros.wait(lambda: int(ros.status("/solver")["views"]) >= 10)
    assert ros.call("/solver/solve").success
    assert_close(read_result(tmp_path / "out").transforms[0].pose, scene.base_T_camera, 10, 0.5)
    refined = read_camera(tmp_path / "out/camera_refined.yaml")
    assert refined.size == scene.camera.size
    assert refined.focal == pytest.approx(scene.true_camera.focal, rel=0.02)
    assert "No camera_info" in ros.call(INSTALL).message


def test_an_all_zero_camera_info_gives_the_size_and_is_replaced(ros, tmp_path, rng):
    scene = household_scene(rng, 20, tilt=np.radians(20))
    feed = Feed(ros, scene, tmp_path, info_first=False, estimate_intrinsics=True, new_angle=0.001)
    driver = Driver(ros)
    feed.send(feed.views)
    ros.wait(lambda: "give the solver image_size" in feed.solver.output)
    zeros = CameraInfo(width=scene.camera.width, height=scene.camera.height)
    ros.node.create_publisher(CameraInfo, "camera_info", LATCHED).publish(zeros)
    views_taken(ros, 20)
    assert ros.call("/solver/solve").success
    assert reply_with(ros, "It had none before").success
    installed = camera_from_info(driver.received[0])
    assert installed.focal == pytest.approx(scene.true_camera.focal, rel=0.02)

    for view in (view for view in feed.views for _ in range(3)):
        detection = Detection(view.feature.tolist(), view.pixel)
        feed.publisher.publish(observations_message(header(), detection, rectified=True))
    ros.wait(lambda: ros.call("/solver/solve") and "were rectified" in ros.call(INSTALL).message)


def test_intrinsics_are_installed_only_when_asked_and_the_former_ones_kept(ros, tmp_path, rng):
    other = Driver(ros, "/rear/set_camera_info")
    feed = Feed(ros, household_scene(rng, 12), tmp_path, new_angle=0.001)
    assert "no answer yet" in ros.call(INSTALL).message
    feed.send(feed.views)
    views_taken(ros, 12)
    assert ros.call("/solver/solve").success
    assert not reply_with(ros, "Remap set_camera_info to this camera's, of: /rear/").success
    driver, camera = Driver(ros), feed.scene.camera

    def tell(camera=camera, **fields):
        info = camera_info_message(camera, header())
        for name, value in fields.items():
            setattr(info, name, value)
        feed.info.publish(info)
        return info

    driver.accepts = False  # until the solver has heard each camera_info, it may try
    for words, change in {
        "binned": {"binning_x": 2},
        "region of interest": {"roi": RegionOfInterest(width=640, height=480)},
        "stereo pair": {"camera": replace(camera, offset=(-0.1, 0.0))},
        "images of 1280x960": {"camera": camera.resized(0.5)},
        "solve again": {"camera": replace(camera, fx=900.0)},
    }.items():
        tell(**change)
        assert not reply_with(ros, words).success
    former = tell(p=(camera.projection_matrix * [[0.9], [0.9], [1]]).ravel())
    assert not reply_with(ros, "did not store the new intrinsics: its file is read-only").success

    driver.accepts, driver.received = True, []
    reply = ros.call(INSTALL)
    assert reply.success
    (sent,) = map(camera_from_info, driver.received)
    refined = read_camera(feed.out / "camera_refined.yaml")
    assert sent != camera
    np.testing.assert_allclose(sent.matrix, refined.matrix)
    np.testing.assert_allclose(sent.distortion, refined.distortion)
    (kept,) = (file for file in feed.out.glob("former_intrinsics/*") if str(file) in reply.message)
    assert read_camera(kept) == camera
    stored = read_document(kept).section("projection_matrix").array("data", 12)
    np.testing.assert_allclose(stored, former.p)
    assert not other.received

    # A driver that never replies: nothing spins its node.
    ros.node.destroy_service(driver.service)
    reply_with(ros, "There is no service")
    silent = rclpy.create_node("silent", context=ros.node.context)
    silent.create_service(SetCameraInfo, "set_camera_info", lambda _, response: response)
    assert not reply_with(ros, "has not replied").success
    silent.destroy_node()
    feed.solver.interrupt()
