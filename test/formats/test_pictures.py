"""Image messages, camera_info messages and photo files."""

import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.images import COLOUR, GREY, raw_images

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_from_info
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.images import read_photo, read_photos
from mirror_calibration.formats.messages import image_from_message
from mirror_calibration.geometry.camera import Camera

CAMERA = Camera(GREY.shape[1], GREY.shape[0], 50, 50, 16, 12)


@pytest.mark.parametrize(("fields", "expected"), raw_images())
def test_every_encoding(fields, expected):
    assert_allclose(
        image_from_message(SimpleNamespace(**fields))[2:-2, 2:-2], expected[2:-2, 2:-2], atol=6
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "y210"}, "'y210' is not supported"),
        ({"encoding": "h264"}, "H.264 video.*republish"),
        ({"data": b"ab"}, "too few"),
    ],
)
def test_bad_image_messages(change, cause):
    with pytest.raises(InputError, match=cause):
        image_from_message(SimpleNamespace(**raw_images()[0].values[0] | change))


def test_binning_roi_and_rectified_images():
    info = SimpleNamespace(
        width=640, height=480, distortion_model="plumb_bob", d=[0.1, 0, 0, 0, 0], binning_x=2, binning_y=2,
        k=[500, 0, 320, 0, 500, 240, 0, 0, 1], p=[450, 0, 310, -20, 0, 450, 230, 0, 0, 0, 1, 0],
        r=[0] * 9, roi=SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300),
    )  # fmt: skip
    assert camera_from_info(info) == Camera(
        200, 150, 250, 250, 109.75, 99.75, distortion=(0.1, 0, 0, 0, 0)
    )
    assert camera_from_info(info, rectified=True) == Camera(200, 150, 225, 225, 104.75, 94.75)
    info.k = [0] * 9
    with pytest.raises(InputError, match="not calibrated"):
        camera_from_info(info)


def jpeg_with_orientation(image, orientation):
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIHHI", 8, 1, 0x112, 3, 1, orientation, 0, 0)
    data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 100])[1].tobytes()
    return data[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + data[2:]


@pytest.mark.parametrize(
    ("stored", "orientation"), [(GREY, 6), (GREY, 3), (np.rot90(GREY).copy(), 6)]
)
def test_exif_rotation_gives_the_sensors_pixels(tmp_path, stored, orientation):
    (tmp_path / "a.jpg").write_bytes(jpeg_with_orientation(stored, orientation))
    assert_allclose(read_photo(tmp_path / "a.jpg", CAMERA), GREY, atol=3)


def test_a_folder_with_strays(tmp_path, caplog):
    good = png_bytes(COLOUR)
    files = {
        "ä10.PNG": good,
        "ä2.png": good,
        "p/1.5.png": good,
        "._ä2.png": b"x",
        "Thumbs.db": b"x",
        "plot.png": png_bytes(GREY[:5]),
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    frames = list(read_photos([tmp_path], CAMERA).frames)
    assert [(f.name, f.folder) for f in frames] == [
        ("p/1.5.png", "p"),
        ("ä2.png", ""),
        ("ä10.PNG", ""),
    ]
    assert frames[0].stamp == 1.5
    assert_array_equal(frames[0].image, COLOUR)
    assert "plot.png: the image is 32x5" in caplog.text


def test_a_huge_image_is_refused_before_it_is_unpacked(tmp_path):
    data = png_bytes(GREY)
    (tmp_path / "a.png").write_bytes(data[:16] + struct.pack(">II", 30_000, 30_000) + data[24:])
    with pytest.raises(InputError, match="above the limit"):
        read_photo(tmp_path / "a.png")
