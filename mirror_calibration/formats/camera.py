"""Intrinsics: ROS's YAML and INI forms, OpenCV's FileStorage YAML, and CameraInfo messages."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.documents import (
    MAX_BYTES,
    Section,
    document_text,
    parse_document,
    to_integer,
    to_number,
)
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera

_MATRIX = ("camera_matrix", "cameraMatrix", "K")
_DISTORTION = ("distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "D")
_USED = ["image_width", "image_height", "distortion_model", _MATRIX[0], _DISTORTION[0]]
_STEREO = ("rectification_matrix", "projection_matrix")
_UNUSED = ("camera_name", "camera_model")
_MODELS = ("plumb_bob", "rational_polynomial", "equidistant", "fisheye")


def read_camera(path: Path) -> Camera:
    with naming(path):
        text = read_text(path, MAX_BYTES)
        if re.search(r"^\s*\[image\]", text, re.MULTILINE | re.IGNORECASE):
            return _from_ini(text)
        return _from_yaml(Section(parse_document(text)))


def camera_text(camera: Camera) -> str:
    def entry(matrix: Floats) -> dict[str, Any]:
        return {"rows": len(matrix), "cols": matrix.shape[1], "data": matrix.ravel().tolist()}

    no_distortion = (0.0,) * (4 if camera.model == "equidistant" else 5)
    return document_text(
        {
            "image_width": camera.width,
            "image_height": camera.height,
            "camera_name": "camera",
            "camera_matrix": entry(camera.matrix),
            "distortion_model": camera.model,
            "distortion_coefficients": entry(np.array([camera.distortion or no_distortion])),
            "rectification_matrix": entry(camera.rectification_matrix),
            "projection_matrix": entry(camera.projection_matrix),
        }
    )


def camera_from_info(info: Any, *, rectified: bool = False) -> Camera:
    """The camera whose images a CameraInfo (ROS 1 or 2) describes, after its ROI and binning."""
    numbers = partial(_numbers, info)
    matrix = numbers("p").reshape(3, 4)[:, :3] if rectified else numbers("k").reshape(3, 3)
    distortion = np.zeros(0) if rectified else numbers("d")
    model = "plumb_bob" if rectified else info.distortion_model or "plumb_bob"
    full = _camera(int(info.width), int(info.height), matrix, model, distortion)
    roi, bin_x, bin_y = info.roi, max(int(info.binning_x), 1), max(int(info.binning_y), 1)
    camera = Camera(
        int(roi.width or full.width) // bin_x,
        int(roi.height or full.height) // bin_y,
        full.fx / bin_x,
        full.fy / bin_y,
        (full.cx - int(roi.x_offset) + 0.5) / bin_x - 0.5,
        (full.cy - int(roi.y_offset) + 0.5) / bin_y - 0.5,
        full.model,
        full.distortion,
        full.skew / bin_x,
    )
    return _with_stereo(camera, np.eye(3) if rectified else numbers("r"), numbers("p"))


def first_camera_frames(info: Any, others: Iterable[Any]) -> list[str]:
    """The frames of those CameraInfos that have the projection of `info`, but no baseline."""
    fy_and_cy, shifts = [5, 6], [3, 7]
    return [
        other.header.frame_id.lstrip("/")
        for other in others
        if np.allclose(_numbers(other, "p")[fy_and_cy], _numbers(info, "p")[fy_and_cy])
        and not _numbers(other, "p")[shifts].any()
    ]


def _numbers(info: Any, name: str) -> Floats:
    return np.array(getattr(info, name if hasattr(info, name) else name.upper()), dtype=float)


def _with_stereo(camera: Camera, rectification: Floats, projection: Floats) -> Camera:
    """Drivers leave R and P at zero, or at anything, where they mean nothing."""
    if rectification.size == 9 and np.isfinite(rectification).all():
        turn = rectification.reshape(3, 3)
        is_rotation = np.allclose(turn @ turn.T, np.eye(3), atol=0.01) and np.linalg.det(turn) > 0
        if is_rotation and not np.allclose(turn, np.eye(3), rtol=0, atol=1e-9):
            camera = replace(camera, rectification=tuple(turn.ravel().tolist()))
    if projection.size == 12 and np.isfinite(projection).all():
        fx, _, _, tx, _, fy, _, ty = projection.ravel()[:8].tolist()
        if fx > 0 and fy > 0:
            camera = replace(camera, offset=(round(tx / fx, 9) + 0.0, round(ty / fy, 9) + 0.0))
    return camera


def _camera(width: int, height: int, matrix: Floats, model: str, distortion: Floats) -> Camera:
    if matrix.size != 9:
        raise InputError(f"the camera matrix has {matrix.size} numbers, not 9")
    fx, skew, cx, below, fy, cy, *bottom = matrix.ravel().tolist()
    if fx and (below or bottom != [0, 0, 1]):
        raise InputError("the camera matrix must read fx, 0, cx, 0, fy, cy, 0, 0, 1, row by row")
    if width < 0 or height < 0 or bool(width) != bool(height):
        raise InputError(f"the image size {width}x{height} is not possible")
    if width and not (0 <= cx <= width and 0 <= cy <= height):
        raise InputError(
            f"the principal point ({cx:g}, {cy:g}) is outside the {width}x{height} image: "
            "the intrinsics are for another resolution"
        )
    model = "equidistant" if model == "fisheye" else model
    if model == "equidistant" and not distortion[4:].any():
        distortion = distortion[:4]
    return Camera(width, height, fx, fy, cx, cy, model, tuple(distortion.tolist()), skew)


def _from_yaml(document: Section) -> Camera:
    # OpenCV's programs store much else beside the intrinsics, so only near misses are refused.
    absent = [key for key in _USED if key not in document]
    for key in set(document) - {*_USED, *_UNUSED, *_STEREO, *_MATRIX, *_DISTORTION}:
        if hint := suggestion(key, absent, only_close=True):
            raise InputError(f"unknown key {key!r}; {hint}")

    def matrix(keys: tuple[str, ...]) -> Floats:
        key = next((key for key in keys if key in document), keys[0])
        value = document.raw(key)
        if isinstance(value, dict):
            return document.section(key).allow("rows", "cols", "dt", "data").array("data", -1)
        nested = isinstance(value, list) and value and isinstance(value[0], list)
        return document.array(key, *((-1, len(value[0])) if nested else (-1,))).ravel()

    intrinsics, distortion = matrix(_MATRIX), matrix(_DISTORTION)
    model = "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    if "distortion_model" in document:
        model = document.choice("distortion_model", _MODELS)
    elif document.flag("fisheye_model"):
        model = "equidistant"
    width, height = (document.integer(key) if key in document else 0 for key in _USED[:2])
    camera = _camera(width, height, intrinsics, model, distortion)
    return _with_stereo(camera, *(_or_empty(matrix, (key,)) for key in _STEREO))


def _or_empty(read: Callable[[Any], Floats], key: object) -> Floats:
    with suppress(InputError):
        return read(key)
    return np.zeros(0)


def _from_ini(text: str) -> Camera:
    text = re.sub(r"[#;].*", "", text)

    def numbers(heading: str) -> list[str]:
        found = re.search(
            rf"^\s*{heading}\s*$((\s*[-+.\d]\S*)+)", text, re.MULTILINE | re.IGNORECASE
        )
        if not found:
            raise InputError(f"{heading!r} is missing")
        return found[1].split()

    def array(heading: str) -> Floats:
        return np.array([to_number(word) for word in numbers(heading)])

    matrix, distortion = array("camera matrix"), array("distortion")
    width, height = (to_integer(numbers(heading)[0]) for heading in ("width", "height"))
    model = "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    camera = _camera(width, height, matrix, model, distortion)
    return _with_stereo(camera, _or_empty(array, "rectification"), _or_empty(array, "projection"))


def is_rectified_topic(topic: str) -> bool:
    """By ROS's custom of naming them `image_rect`, `image_rect_color` or `rect/image`."""
    return bool(re.search(r"(^|[/_])rect(ified)?($|[/_])", topic))
