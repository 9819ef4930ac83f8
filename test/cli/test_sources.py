"""Every command takes its views the same way."""

import pytest
from support.network import SiteBag

from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import read_observations


def test_motion_tracks_a_print_of_squares_in_photos(run, tmp_path):
    scene = tmp_path / "scene"
    assert run("simulate", "landmark", "--views", 3, "--out", scene)[0] == 0
    (scene / "odometry.csv").write_text("stamp,x,y,yaw\n0,0,0,0\n1,0.1,0,0.2\n2,0.2,0,0\n")
    known = ["--camera", scene / "camera.yaml", "--target", scene / "target.yaml"]
    given = ["--images", scene / "images", "--odometry", scene / "odometry.csv"]
    assert run("motion", *known, *given, "--out", tmp_path / "out", "--no-report")[0] != 2
    assert len(read_observations(tmp_path / "out/observations.csv").by_image()) == 3


@pytest.mark.parametrize("method", ["mirror", "landmark"])
def test_a_bag_may_hold_observations_in_place_of_images(run, tmp_path, method):
    scene, out = tmp_path / "scene", tmp_path / "out"
    words = ["--views", 8, "--type", "charuco", "--no-images"]
    assert run("simulate", method, *words, "--out", scene)[0] == 0
    views = read_observations(scene / "observations.csv").by_image().values()
    with SiteBag(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/camera_info", 1.0, read_camera(scene / "camera.yaml"))
        for stamp, rows in enumerate(views, 1):
            bag.cloud("/observations", stamp, rows)
    words = ["--bag", tmp_path / "bag", "--target", scene / "target.yaml", "--no-report"]
    assert run(method, *words, "--out", out)[0] == 0
    assert len(read_observations(out / "observations.csv").by_image()) >= 6
