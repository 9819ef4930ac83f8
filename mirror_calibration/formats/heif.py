"""HEIC photos, as phones take them, through the optional pillow-heif."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import InputError

SUFFIXES = {".heic", ".heif"}
_HEADER_BYTES = 2**16


def is_heif(data: bytes) -> bool:
    return data[4:8] == b"ftyp" and data[8:12] in (b"heic", b"heix", b"hevc", b"mif1", b"msf1")


def decode_heif(data: bytes, max_pixels: int, *, upright: bool) -> NDArray[Any]:
    """Grey or BGR: as a viewer shows it if `upright`, and else as the sensor gave it."""
    try:
        import pillow_heif
    except ImportError:
        raise InputError(
            "a HEIC photo needs the pillow-heif package: pip install pillow-heif; or convert it "
            "with `heif-convert photo.heic photo.png`"
        ) from None
    try:
        photo = pillow_heif.open_heif(data, bgr_mode=True)
        if photo.size[0] * photo.size[1] > max_pixels:
            raise ValueError(f"above the limit of {max_pixels // 10**6} megapixels")
        image = np.array(photo)
    except Exception as error:  # of half a dozen kinds
        raise InputError(f"not a readable HEIC photo ({' '.join(str(error).split())})") from None
    if image.ndim == 3:
        image = image[..., :3] if image.shape[2] > 2 else image[..., 0]
    if not upright:  # libheif has turned it by the box `irot`, and then flipped it by `imir`
        boxes = dict(
            re.findall(rb"\0\0\0\x09(irot|imir)(.)", data[:_HEADER_BYTES], re.DOTALL)[::-1]
        )
        if b"imir" in boxes:
            image = np.flip(image, boxes[b"imir"][0] & 1)
        image = np.rot90(image, -(boxes.get(b"irot", b"\0")[0] & 3))
    return np.ascontiguousarray(image)
