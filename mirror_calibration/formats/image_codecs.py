"""Encoded images (PNG, JPEG and the like) to 8-bit pixels, and back."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import InputError
from mirror_calibration.formats.heif import decode_heif, is_heif
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.tracking.detection import Image

MAX_PIXELS = 200_000_000


def check_size(image: Image, camera: Camera) -> None:
    height, width = image.shape[:2]
    if camera.width:
        fits = (width, height) == (camera.width, camera.height)
    else:  # the principal point is all that tells the size
        fits = abs(camera.cx / width - 0.5) < 0.15 and abs(camera.cy / height - 0.5) < 0.15
    if not fits:
        raise InputError(
            f"the image is {width}x{height} but the intrinsics are for {camera.size[0]}x"
            f"{camera.size[1]}; use the calibration made at this resolution"
        )


def to_eight_bits(image: NDArray[Any]) -> Image:
    """Deeper images are stretched to their brightest pixel: many fill only 10 or 12 of 16 bits."""
    if image.dtype == np.uint8:
        return image
    levels = np.nan_to_num(image.astype(np.float32), posinf=0, neginf=0).clip(0)
    return np.rint(levels * (255 / max(float(levels.max(initial=0)), 1e-9))).astype(np.uint8)


def decode_file(data: bytes, flags: int = cv2.IMREAD_IGNORE_ORIENTATION) -> Image:
    """The content of an image file, grey or BGR."""
    if is_heif(data):
        upright = not flags & cv2.IMREAD_IGNORE_ORIENTATION
        return to_eight_bits(decode_heif(data, MAX_PIXELS, upright=upright))
    width, height = stored_size(data) or (0, 0)
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is above the limit of {MAX_PIXELS // 10**6} megapixels")
    try:
        image = cv2.imdecode(
            np.frombuffer(data, np.uint8), cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH | flags
        )
    except cv2.error:
        image = None
    if image is None:
        raise InputError("not a readable image")
    return to_eight_bits(image)


def decode_photo(data: bytes, camera: Camera | None) -> Image:
    """Pixels as the sensor gave them: EXIF rotation is applied only if the camera's size needs it."""
    image = decode_file(data)
    if camera and image.shape[:2] == (camera.width, camera.height) != image.shape[1::-1]:
        return decode_file(data, 0)
    return image


def png_bytes(image: Image) -> bytes:
    return cv2.imencode(".png", image)[1].tobytes()


@contextmanager
def quiet_codecs() -> Iterator[None]:
    """The C libraries behind OpenCV complain straight to standard error; we say it in one line."""
    with Path(os.devnull).open("wb") as nowhere:
        saved = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def stored_size(data: bytes) -> tuple[int, int] | None:
    """The size that a PNG or JPEG declares, so that a huge one is refused before it is unpacked."""
    if data.startswith(b"\x89PNG") and len(data) >= 24:
        return struct.unpack(">II", data[16:24])
    place = 2
    while data.startswith(b"\xff\xd8") and place + 9 <= len(data) and data[place] == 0xFF:
        kind, length, _, height, width = struct.unpack(">BHBHH", data[place + 1 : place + 9])
        if kind in (0xC0, 0xC1, 0xC2):
            return width, height
        place += 2 + length
    return None
