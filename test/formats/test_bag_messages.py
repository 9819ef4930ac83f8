"""One bad message costs only itself; stamps, rectified images, video packets and HEIC."""

import sys
from argparse import ArgumentParser
from dataclasses import replace

import numpy as np
import pytest
from support.bags import BagWriter, heic_bytes, video_packets

from mirror_calibration.cli.inputs import add_input_arguments, given_camera
from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import IMAGE_TYPES, Bag
from mirror_calibration.formats.bag_robot import BagRobot
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.image_codecs import decode_file, png_bytes
from mirror_calibration.formats.images import read_photos
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Features, Target
from mirror_calibration.network.formats.bag import read_track, with_bag_map
from mirror_calibration.network.recording import POSES
from mirror_calibration.network.site import Robot, Site

CAMERA = Camera(64, 48, 50, 50, 32, 24, distortion=(0.1, 0, 0, 0, 0))
GREYS = [np.full((48, 64), 20 + 15 * number, np.uint8) for number in range(15)]
SITE = Site(Robot(Target(Features({"p": np.zeros(3)}))), {})
START = 1_700_000_000


def frames_in(path):
    with Bag(path) as bag:
        return list(bag.frames(bag.choose(IMAGE_TYPES, None, ""), CAMERA).frames)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"xyz": (np.nan, 0, 0)}, "not finite"),
        ({"xyz": (1e300, 0, 0)}, "not finite"),
        ({"xyz": (0, 0, 0), "xyzw": (0, 0, 0, 0)}, "quaternion's length"),
        ({"xyz": (0, 0, 0)}, "tracking is lost"),
        ({"xyz": (4, 0, 0), "stamp": 0}, "its stamp is 0"),
    ],
)
def test_bad_poses(tmp_path, bad, cause, caplog):
    with BagWriter(tmp_path / "b", "mcap") as bag:
        for step in range(8):
            bag.pose_stamped(
                "/p", START + step, **(bad if step in (3, 4) else {"xyz": (step, 0, 0)})
            )
    with Bag(tmp_path / "b") as bag:
        for path in (bag.trajectory("/p"), read_track(bag, SITE, "/p", POSES)):
            assert path.poses.xyz[:, 0].tolist() == [0, 1, 2, 5, 6, 7]
    assert f"/p: skipped 2 message(s), the first at {START + 3}.000 s" in caplog.text
    assert cause in caplog.text


def test_a_bad_transform_map_and_camera_info(tmp_path, caplog):
    cells = np.eye(3, dtype=np.int8)
    with BagWriter(tmp_path / "b", "mcap") as bag:
        for step in range(8):
            bag.transform(step, "base", (np.nan if step == 3 else step, 0, 0))
            bag.camera_info("/camera_info", step, replace(CAMERA, fx=9) if step == 3 else CAMERA)
        bag.grid(8, cells, xyzw=(0, 0, 0, 0))
        bag.grid(9, cells, resolution=0)
    with Bag(tmp_path / "b") as bag:
        assert BagRobot(bag, "").tf.lookup("odom", "base", 3).xyz == pytest.approx([3, 0, 0])
        assert bag.camera("/image") == CAMERA
        assert with_bag_map(bag, SITE, None).grid.map_T_grid.planar.tolist() == [1, 2, 0]
    for said in (
        "1 transform(s) of base",
        "/camera_info: skipped 1",
        "/map: skipped 1",
        "of zeros",
    ):
        assert said in caplog.text


def test_bad_images(tmp_path, caplog):
    good, small = png_bytes(GREYS[0]), png_bytes(GREYS[0][:9])
    with BagWriter(tmp_path / "b", "sqlite3") as bag:
        for step, data in enumerate([b"", good, good[:50], small, good, good, good]):
            bag.compressed("/image", START + step, "png", data, START + min(step, 5))
    assert [frame.stamp - START for frame in frames_in(tmp_path / "b")] == [1, 4, 5]
    assert "skipped 3 message(s)" in caplog.text
    assert "same stamp" in caplog.text
    with Bag(tmp_path / "b") as bag:
        assert bag.image_size("/image") == CAMERA.size
        with pytest.raises(InputError, match="/image: the image is 64x48 but"):
            list(bag.frames("/image", CAMERA.resized(2)).frames)


def test_a_message_of_another_type_on_a_topic(tmp_path, caplog):
    with BagWriter(tmp_path / "b.bag", "ros1") as bag:
        bag.camera_info("/p", 1, CAMERA)
        for step in (2, 3):
            bag.pose_stamped("/p", step, (step, 0, 0))
    with Bag(tmp_path / "b.bag") as bag:
        assert not bag.topics("CameraInfo")
        assert bag.trajectory("/p").stamps.tolist() == [2, 3]
    assert "CameraInfo, among PoseStamped messages" in caplog.text


def test_a_message_that_does_not_deserialise(tmp_path, caplog):
    with BagWriter(tmp_path / "b.bag", "ros1") as bag:
        for step in range(3):
            bag.compressed("/image", step + 1, f"png{step}", png_bytes(GREYS[0]))
    data = (tmp_path / "b.bag").read_bytes()
    (tmp_path / "b.bag").write_bytes(data.replace(b"\0png1", b"\x7fpng1"))
    assert [frame.stamp for frame in frames_in(tmp_path / "b.bag")] == [1, 3]
    assert "skipped 1 message(s), the first at 2.000 s: not a readable" in caplog.text


@pytest.mark.parametrize(("stamp", "period"), [(0, 0.1), (77, 0.1), (0, 0)])
def test_stamps_that_stand_still_give_way_to_the_times_of_recording(
    tmp_path, stamp, period, caplog
):
    with BagWriter(tmp_path / "b", "mcap") as bag:
        for step in range(4):
            bag.compressed("/image", 500 + step * period, "png", png_bytes(GREYS[0]), stamp)
    frames = frames_in(tmp_path / "b")
    assert [f.stamp for f in frames] == pytest.approx(500 + np.arange(4) * (period or 1 / 30))
    assert f"every stamp is {stamp};" in caplog.text


@pytest.mark.parametrize(
    ("topic", "flags", "distorted", "warned"),
    [
        ("/c/image_rect_raw", [], False, True),
        ("/c/image_rect_raw", ["--no-rectified"], True, False),
        ("/c/image_rect_raw", ["--rectified"], False, False),
        ("/c/image_rect_raw", ["--camera", "c.yaml"], True, False),
        ("/c/image", [], True, False),
        ("/c/image", ["--rectified"], False, False),
        ("/c/image", ["--rectified", "--camera", "c.yaml"], False, False),
    ],
)
def test_rectified_by_name_or_flag(tmp_path, monkeypatch, topic, flags, distorted, warned, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(camera_text(CAMERA))
    with BagWriter(tmp_path / "b", "mcap") as bag:
        bag.camera_info("/c/camera_info", 1, CAMERA)
    add_input_arguments(parser := ArgumentParser())
    with Bag(tmp_path / "b") as bag:
        camera = given_camera(parser.parse_args(["--bag", "b", *flags]), bag, topic, False)
    assert camera == (CAMERA if distorted else replace(CAMERA, distortion=()))
    assert (f"{topic} is named like" in caplog.text) == warned


def record_video(path, kind, packets, label):
    with BagWriter(path, "mcap") as bag:
        for sent, (number, data) in enumerate(packets):
            header, data = bag.header(number + 1), np.frombuffer(data, np.uint8)
            if kind.endswith("FFMPEGPacket"):
                bag.define(
                    kind,
                    "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\n"
                    "uint64 pts\nuint8 flags\nbool is_bigendian\nuint8[] data",
                )
                fields = header, 64, 48, label, number, 0, False, data
            elif kind.endswith("CompressedVideo"):
                bag.define(
                    kind,
                    "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format",
                )
                fields = header.stamp, "optical", data, label
            else:
                fields = header, label, data
            bag.write("/video", sent + 1, bag.make(kind, *fields))


@pytest.mark.parametrize("indexed", [True, pytest.param(False, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    ("kind", "encoder", "label"),
    [
        ("sensor_msgs/CompressedImage", "libx264", "h264"),
        ("sensor_msgs/CompressedImage", "libvpx-vp9", "vp9"),
        ("foxglove_msgs/CompressedVideo", "libsvtav1", "av1"),
        ("ffmpeg_image_transport_msgs/FFMPEGPacket", "libx265", "hevc_nvenc;nv12;bgr8;bgr8"),
    ],
)
def test_each_video_frame_keeps_its_own_stamp(tmp_path, kind, encoder, label, indexed):
    record_video(tmp_path / "b", kind, video_packets(GREYS, encoder, b_frames=2), label)
    if not indexed:
        file = next(tmp_path.glob("b/*.mcap"))
        file.write_bytes(file.read_bytes()[:-40])
    frames = frames_in(tmp_path / "b")
    assert [frame.stamp for frame in frames] == list(range(1, 16))
    np.testing.assert_allclose([f.image.mean() for f in frames], [g.mean() for g in GREYS], atol=5)


def test_video_waits_for_a_key_frame_at_the_start_and_after_damage(tmp_path, monkeypatch, caplog):
    packets = video_packets(GREYS)
    packets[7] = 7, packets[7][1][:6]
    record_video(tmp_path / "b", "sensor_msgs/CompressedImage", packets[2:], "h264")
    assert [frame.stamp for frame in frames_in(tmp_path / "b")] == [6, 7, 11, 12, 13, 14, 15]
    assert "6 of 13 video packets gave no image" in caplog.text
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"H\.264 video, which needs.*pip install av"):
        frames_in(tmp_path / "b")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_heic_is_read_as_the_sensor_gave_it(orientation):
    rgb = np.zeros((48, 64, 3), np.uint8)
    rgb[:16, :16] = 250, 120, 20
    image = decode_file(heic_bytes(rgb, orientation))
    assert image.shape == rgb.shape
    np.testing.assert_allclose(image[8, 8], [20, 120, 250], atol=12)


def test_heic_in_a_folder_counts_once_and_is_named_without_its_library(tmp_path, monkeypatch):
    for name in ("a.HEIC", "b.heic"):
        (tmp_path / name).write_bytes(heic_bytes(np.zeros((48, 64, 3), np.uint8)))
    (tmp_path / "b.png").write_bytes(png_bytes(GREYS[0]))
    assert [frame.name for frame in read_photos([tmp_path], CAMERA).frames] == ["a.HEIC", "b.png"]
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(InputError, match=r"HEIC photo needs.*heif-convert"):
        list(read_photos([tmp_path / "a.HEIC"], CAMERA).frames)
