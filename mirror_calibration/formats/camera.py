"""Intrinsics: ROS's YAML and INI forms, OpenCV's FileStorage YAML, and CameraInfo messages."""

import logging
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.camera_dialects import info_in
from mirror_calibration.formats.documents import (
    MAX_BYTES,
    Section,
    document_text,
    parse_document,
    to_integer,
    to_number,
)
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.formats.topic_echo import first_message
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera

_MATRIX = ("camera_matrix", "cameraMatrix", "K")
_DISTORTION = ("distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "D")
_USED = ["image_width", "image_height", "distortion_model", _MATRIX[0], _DISTORTION[0]]
_STEREO = ("rectification_matrix", "projection_matrix")
_UNUSED = ("camera_name", "camera_model")
LENS_MODELS = ("plumb_bob", "rational_polynomial", "equidistant", "fisheye")
# No ordinary lens has such tangential terms, or so long a half diagonal in focal lengths.
_MAX_TANGENTIAL, _MAX_HALF_DIAGONAL = 0.03, 1.4
_FOUR_UNNAMED = (
    "four distortion coefficients and no distortion_model, so they may be a fisheye's; add "
    "`distortion_model: equidistant` if they are, or else `distortion_model: plumb_bob`"
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sensor:
    """What is known of a camera before it is calibrated. None and empty are not known."""

    size: tuple[int, int] | None = None
    model: str = ""


def read_camera(path: Path) -> Camera:
    """`camchain.yaml:cam1` is one camera of Kalibr's file."""
    with naming(path):
        content = _content(path)
        if isinstance(content, SimpleNamespace):
            camera, named = _from_info(content, rectified=False), bool(content.distortion_model)
        elif isinstance(content, str):
            camera, named = _from_ini(content), True  # the form has no other model
        else:
            camera = _from_yaml(content)
            named = "distortion_model" in content or "fisheye_model" in content
        if not named and _may_be_fisheye(camera):
            _log.warning("%s: read as plumb_bob, but it has %s", path, _FOUR_UNNAMED)
        return camera


def read_sensor(path: Path) -> Sensor:
    """From a camera file, whose matrix may be all zeros."""
    with naming(path):
        content = _content(path)
        if isinstance(content, SimpleNamespace):
            return sensor_from_info(content)
        if isinstance(content, str):
            size, distortion = _ini_size(content), _ini_array(content, "distortion")
            return Sensor(_known_size(*size), _model_of(distortion))
        return Sensor(_known_size(*_yaml_size(content)), _yaml_model(content))


def read_projection(path: Path) -> Floats | None:
    """P (3, 4) as a camera file has it. A stereo pair's rectified images share theirs."""
    with naming(path):
        content = _content(path)
        if isinstance(content, SimpleNamespace):
            return projection_from_info(content)
        if isinstance(content, str):
            return _projection(_or_empty(partial(_ini_array, content), "projection"))
        return _projection(_or_empty(partial(_matrix, content), _STEREO[1:]))


def _content(path: Path) -> str | Section | SimpleNamespace:
    """An INI's text, a calibration's YAML, or what stands for a CameraInfo."""
    name, colon, chosen = path.name.rpartition(":")
    if not (name and colon) or os.path.lexists(path):
        name, chosen = path.name, ""
    text = read_text(path.parent / name, MAX_BYTES)
    if _is_ini(text) and not chosen:
        return text
    is_echo = re.search(r"\n[kK]:", text) and re.search(r"\n(roi|binning_x|width):", text)
    document = Section(parse_document(first_message(text) if is_echo else text))
    return info_in(document, chosen) or document


def _may_be_fisheye(camera: Camera) -> bool:
    """For a camera whose model was not named. One that is more likely a fisheye is refused."""
    if len(camera.distortion) != 4:
        return False
    is_wide = np.hypot(*camera.size) / 2 > _MAX_HALF_DIAGONAL * camera.focal
    if np.abs(camera.distortion[2:]).max() > _MAX_TANGENTIAL or (
        is_wide and any(camera.distortion)
    ):
        raise InputError(f"it has {_FOUR_UNNAMED}")
    return True


@lru_cache(16)
def _warn_once(camera: Camera) -> None:
    """A driver repeats its CameraInfo with every image."""
    _log.warning("a CameraInfo was read as plumb_bob, but it has %s", _FOUR_UNNAMED)


def camera_text(camera: Camera, projection: Floats | None = None) -> str:
    """P is the camera's own, unless a `projection` is given."""
    projection = camera.projection_matrix if projection is None else projection
    return _text(camera, camera.matrix, camera.distortion, camera.rectification_matrix, projection)


def uncalibrated_text(camera: Camera) -> str:
    """Its size and lens model, with the zeros by which ROS marks an uncalibrated camera."""
    return _text(camera, np.zeros((3, 3)), (), np.zeros((3, 3)), np.zeros((3, 4)))


def _text(
    camera: Camera,
    intrinsics: Floats,
    distortion: tuple[float, ...],
    rectification: Floats,
    projection: Floats,
) -> str:
    def entry(matrix: Floats) -> dict[str, Any]:
        return {"rows": len(matrix), "cols": matrix.shape[1], "data": matrix.ravel().tolist()}

    no_distortion = (0.0,) * (4 if camera.model == "equidistant" else 5)
    return document_text(
        {
            "image_width": camera.width,
            "image_height": camera.height,
            "camera_name": "camera",
            "camera_matrix": entry(intrinsics),
            "distortion_model": camera.model,
            "distortion_coefficients": entry(np.array([distortion or no_distortion])),
            "rectification_matrix": entry(rectification),
            "projection_matrix": entry(projection),
        }
    )


def camera_from_info(info: Any, *, rectified: bool = False) -> Camera:
    """The camera whose images a CameraInfo (ROS 1 or 2) describes, after its ROI and binning."""
    camera = _from_info(info, rectified)
    if not info.distortion_model and _may_be_fisheye(camera):
        _warn_once(camera)
    return camera


def _from_info(info: Any, rectified: bool) -> Camera:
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


def sensor_from_info(info: Any) -> Sensor:
    """From a CameraInfo that may be all zeros, after its ROI and binning."""
    width = int(info.roi.width or info.width) // max(int(info.binning_x), 1)
    height = int(info.roi.height or info.height) // max(int(info.binning_y), 1)
    known = info.distortion_model in LENS_MODELS
    return Sensor(_known_size(width, height), info.distortion_model if known else "")


def projection_from_info(info: Any) -> Floats | None:
    """As `read_projection`, for the images after their ROI and binning."""
    with suppress(InputError):
        return camera_from_info(info, rectified=True).projection_matrix
    return None


def guessed_camera(size: tuple[int, int], model: str) -> Camera:
    """The stand-in for an uncalibrated camera. `model` is one of `LENS_MODELS`, or empty."""
    return Camera.guessed(*size, "equidistant" if model == "fisheye" else model or "plumb_bob")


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


def _known_size(width: int, height: int) -> tuple[int, int] | None:
    return (width, height) if width > 0 and height > 0 else None


def _projection(numbers: Floats) -> Floats | None:
    usable = numbers.size == 12 and np.isfinite(numbers).all() and min(numbers.flat[[0, 5]]) > 0
    return numbers.reshape(3, 4) if usable else None


def _with_stereo(camera: Camera, rectification: Floats, projection: Floats) -> Camera:
    """Drivers leave R and P at zero, or at anything, where they mean nothing."""
    if rectification.size == 9 and np.isfinite(rectification).all():
        turn = rectification.reshape(3, 3)
        is_rotation = np.allclose(turn @ turn.T, np.eye(3), atol=0.01) and np.linalg.det(turn) > 0
        if is_rotation and not np.allclose(turn, np.eye(3), rtol=0, atol=1e-9):
            camera = replace(camera, rectification=tuple(turn.ravel().tolist()))
    if (matrix := _projection(projection)) is not None:
        (fx, _, _, tx), (_, fy, _, ty) = matrix[:2].tolist()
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
    for key in set(islice(document, 1000)) - {*_USED, *_UNUSED, *_STEREO, *_MATRIX, *_DISTORTION}:
        if hint := suggestion(key, absent, only_close=True):
            raise InputError(f"unknown key {key!r}; {hint}")

    matrix = partial(_matrix, document)
    intrinsics, distortion = matrix(_MATRIX), matrix(_DISTORTION)
    camera = _camera(*_yaml_size(document), intrinsics, _yaml_model(document), distortion)
    return _with_stereo(camera, *(_or_empty(matrix, (key,)) for key in _STEREO))


def _matrix(document: Section, keys: tuple[str, ...]) -> Floats:
    key = next((key for key in keys if key in document), keys[0])
    value = document.raw(key)
    if isinstance(value, dict):
        return document.section(key).allow("rows", "cols", "dt", "data").array("data", -1)
    nested = isinstance(value, list) and value and isinstance(value[0], list)
    return document.array(key, *((-1, len(value[0])) if nested else (-1,))).ravel()


def _yaml_size(document: Section) -> tuple[int, int]:
    width, height = (document.integer(key) if key in document else 0 for key in _USED[:2])
    return width, height


def _yaml_model(document: Section) -> str:
    if "distortion_model" in document:
        return document.choice("distortion_model", LENS_MODELS)
    if document.flag("fisheye_model"):
        return "equidistant"
    return _model_of(_or_empty(partial(_matrix, document), _DISTORTION))


def _model_of(distortion: Floats) -> str:
    return "rational_polynomial" if len(distortion) > 5 else "plumb_bob"


def _or_empty(read: Callable[[Any], Floats], key: object) -> Floats:
    with suppress(InputError):
        return read(key)
    return np.zeros(0)


def _is_ini(text: str) -> bool:
    return bool(re.search(r"^[ \t]*\[image\]", text, re.MULTILINE | re.IGNORECASE))


def _from_ini(text: str) -> Camera:
    array = partial(_ini_array, text)
    matrix, distortion = array("camera matrix"), array("distortion")
    camera = _camera(*_ini_size(text), matrix, _model_of(distortion), distortion)
    return _with_stereo(camera, _or_empty(array, "rectification"), _or_empty(array, "projection"))


def _ini_words(text: str, heading: str) -> list[str]:
    pattern = rf"^[ \t]*{heading}[ \t]*$((\s+[-+.\d]\S*){{1,100}})"
    found = re.search(pattern, re.sub(r"[#;].*", "", text), re.MULTILINE | re.IGNORECASE)
    if not found:
        raise InputError(f"{heading!r} is missing")
    return found[1].split()


def _ini_array(text: str, heading: str) -> Floats:
    return np.array([to_number(word) for word in _ini_words(text, heading)])


def _ini_size(text: str) -> tuple[int, int]:
    return to_integer(_ini_words(text, "width")[0]), to_integer(_ini_words(text, "height")[0])


def is_rectified_topic(topic: str) -> bool:
    """By ROS's custom of naming them `image_rect`, `image_rect_color` or `rect/image`."""
    return bool(re.search(r"(^|[/_])rect(ified)?($|[/_])", topic))
