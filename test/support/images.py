"""One picture in every encoding of sensor_msgs/Image."""

import numpy as np
import pytest

_ROW, _COLUMN = np.mgrid[:24, :32]
GREY = (255 - 3 * _COLUMN - 2 * _ROW).astype(np.uint8)
COLOUR = np.dstack([GREY, GREY // 2, 255 - GREY])  # blue, green, red


def raw_images():
    """A message's fields, and the picture to expect."""

    def case(encoding, pixels, expected, padding=0):
        rows = np.pad(
            np.ascontiguousarray(pixels).reshape(24, -1).view(np.uint8), ((0, 0), (0, padding))
        )
        big = pixels.dtype.byteorder == ">"
        fields = {
            "height": 24,
            "width": 32,
            "encoding": encoding,
            "is_bigendian": int(big),
            "step": rows.shape[1],
            "data": rows.tobytes(),
        }
        return pytest.param(
            fields, expected, id=encoding + " big" * big + " padded" * bool(padding)
        )

    def bayer(pattern):
        return COLOUR[
            _ROW, _COLUMN, np.array(["bgr".index(c) for c in pattern])[_ROW % 2 * 2 + _COLUMN % 2]
        ]

    luma, neutral = (16 + GREY * (219 / 255)).astype(np.uint8), np.full_like(GREY, 128)
    return [
        case("mono8", GREY, GREY),
        case("8UC1", GREY, GREY, padding=3),
        case("mono16", GREY.astype("<u2") * 257, GREY),
        case("mono16", (GREY.astype("u2") * 16).astype(">u2"), GREY),  # 12 bits of 16
        case("32FC1", GREY.astype("<f4") / 255, GREY),
        case("bgr8", COLOUR, COLOUR),
        case("bgr8", COLOUR, COLOUR, padding=4),
        case("rgb8", COLOUR[..., ::-1], COLOUR),
        case("rgba8", np.dstack([COLOUR[..., ::-1], neutral]), COLOUR),
        case("rgb16", COLOUR[..., ::-1].astype("<u2") * 257, COLOUR),
        *(case(f"bayer_{p}8", bayer(p), COLOUR) for p in ("rggb", "bggr", "gbrg", "grbg")),
        case("yuv422", np.dstack([neutral, luma]), np.dstack([GREY] * 3)),
        case("yuv422_yuy2", np.dstack([luma, neutral]), np.dstack([GREY] * 3)),
        case("nv21", GREY, GREY),
    ]
