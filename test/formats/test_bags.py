import shutil

import numpy as np
import pytest
from support.bags import BagWriter
from support.data import real

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import IMAGE_TYPES, Bag
from mirror_calibration.formats.bag_robot import BagRobot
from mirror_calibration.geometry.camera import Camera

SMALL = Camera(160, 120, 100, 100, 80, 60, distortion=(0.1, 0, 0, 0, 0))


def record(folder, form, rng, topics=("/cam/image_raw",)):
    """Returns the bag, and its one data file."""
    path = folder / ("b.bag" if form == "ros1" else "b")
    with BagWriter(path, form) as bag:
        for i in range(100):
            for topic in topics:
                bag.camera_info(topic.rsplit("/", 1)[0] + "/camera_info", i + 1, SMALL)
                bag.image(topic, i + 1, rng.integers(0, 255, (120, 160), np.uint8))
    return path, path if form == "ros1" else next(path.glob("b*.*"))


def stamps(path):
    with Bag(path) as bag:
        topic = bag.choose(IMAGE_TYPES, None, "--image-topic")
        assert bag.camera(topic) == SMALL
        return [frame.stamp for frame in bag.frames(topic, SMALL).frames]


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros1"])
def test_whole_bare_and_cut_short(tmp_path, rng, form, caplog):
    path, file = record(tmp_path, form, rng)
    assert stamps(path) == stamps(file) == list(range(1, 101))
    (tmp_path / "b/metadata.yaml").unlink(missing_ok=True)
    assert len(stamps(path)) == 100
    assert not caplog.text

    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    found = stamps(path)
    assert 60 < len(found) < 80
    assert found == list(range(1, len(found) + 1))
    assert caplog.text.count("cut short") == 1

    file.write_bytes(file.read_bytes()[:20])
    with pytest.raises(InputError, match="before its first message"):
        stamps(path)


def test_an_ambiguous_choice_lists_the_topics(tmp_path, rng):
    with Bag(record(tmp_path, "mcap", rng, ("/left/image_rect", "/right/image_raw"))[0]) as bag:
        with pytest.raises(
            InputError, match="choose with --image-topic from /left/image_rect, /right/image_raw"
        ):
            bag.choose(IMAGE_TYPES, None, "--image-topic")
        with pytest.raises(InputError, match=r"no topic holds Odometry.*/left/camera_info"):
            bag.choose(["Odometry"], None, "--odometry-topic")
        assert bag.camera(bag.choose(IMAGE_TYPES, "right/image_raw", "")) == SMALL
        assert bag.camera("/left/image_rect").distortion == ()


def test_other_files_are_refused(tmp_path):
    (tmp_path / "x.mcap").write_text("hello")
    for path in (tmp_path, tmp_path / "x.mcap", tmp_path / "absent"):
        with pytest.raises(InputError, match=r"not a bag|no such file"):
            stamps(path)


def test_real_ros1_bag_with_bayer_images():
    with Bag(real("ros/bags/pr2_wide_stereo.bag")) as bag:
        topic = bag.topics(*IMAGE_TYPES)[0]
        camera = bag.camera(topic)
        assert next(bag.frames(topic, camera).frames).image.shape == (
            camera.height,
            camera.width,
            3,
        )


def test_real_mcap_whole_and_cut_short(tmp_path):
    whole = real("ros/bags/nav2_turtlebot.mcap")
    shutil.copyfile(whole, tmp_path / "cut.MCAP")
    with (tmp_path / "cut.MCAP").open("r+b") as file:
        file.truncate(whole.stat().st_size // 2)
    with Bag(whole) as bag, Bag(tmp_path / "cut.MCAP") as cut:
        odometry, part = bag.trajectory("/odom"), cut.trajectory("/odom")
        assert 10 < len(part) < len(odometry)
        np.testing.assert_array_equal(part.poses.xyz, odometry.poses.xyz[: len(part)])
        assert bag.trajectory("/amcl_pose").covariance is not None
        middle = len(odometry) // 2
        by_tf = BagRobot(bag, "").tf.lookup("odom", "base_link", odometry.stamps[middle])
        np.testing.assert_allclose(by_tf.planar, odometry.poses[middle].planar, atol=0.02)


def test_real_sqlite_bag_of_tf():
    with Bag(real("ros/bags/tf_example")) as bag:
        transform = next(bag.messages("/tf"))[1].transforms[0]
        assert transform.header.frame_id in BagRobot(bag, "").tf.ancestry(transform.child_frame_id)
