"""Photos and videos as a stream of frames."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats import heif
from mirror_calibration.formats.image_codecs import check_size, decode_photo, quiet_codecs
from mirror_calibration.formats.stamps import in_seconds
from mirror_calibration.formats.text import naming, read_bytes
from mirror_calibration.formats.view_images import IMAGES_FOLDER, IndexEntry, read_index
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.tracking.detection import Image

_SUFFIXES = {".png", ".jpg", ".jpeg", ".jpe", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp"}
_SUFFIXES |= heif.SUFFIXES
_MAX_BYTES = 2**30
_SIZED_PHOTOS = 5  # enough to outvote a stray picture
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Frame:
    name: str
    image: Image
    stamp: float = np.nan
    folder: str = ""  # of a photo, below the folder given


@dataclass(frozen=True, eq=False)
class Frames:
    """Read as they are iterated, once. In a `sequence`, each frame resembles the one before.

    `period` is the usual time between photos that are all named by stamps, in order. `chosen`
    frames are the views of an earlier solve.
    """

    frames: Iterator[Frame]
    count: int | None
    sequence: bool
    period: float = np.inf
    chosen: bool = False


def read_photos(paths: Sequence[Path], camera: Camera) -> Frames:
    """Files in the order given; folders, with their subfolders, in natural order of name.

    A file in a folder that is no image of this camera is passed over with a warning, unless most
    are like that. A photo whose name is a number gets it as its stamp. A result's `view_images`
    are read by their index.
    """
    photos, chosen = listed_photos(paths), bool(read_index(paths))

    def frames() -> Iterator[Frame]:
        passed_over: list[InputError] = []
        for photo in photos:
            try:
                image = read_photo(file := Path(photo.file), camera)
            except InputError as error:
                passed_over.append(error)
                if file in paths or len(passed_over) > len(photos) / 2:
                    raise
                continue
            yield Frame(photo.image, image, photo.stamp, photo.placement)
        for cause in passed_over:
            _log.warning("passed over %s", cause)

    gaps = np.diff([photo.stamp for photo in photos])
    period = float(np.median(gaps)) if len(gaps) and (gaps > 0).all() else np.inf
    return Frames(frames(), len(photos), chosen and period <= MAX_FRAME_GAP, period, chosen)


def listed_photos(paths: Sequence[Path]) -> list[IndexEntry]:
    """Each with its path, its name below the folder given, and its folder there as a placement."""
    if index := read_index(paths):
        return [replace(entry, file=str(paths[0] / entry.file)) for entry in index]
    files = _photo_files(paths)
    root = Path(os.path.commonpath([file.absolute().parent for file in files]))
    names = [_printable(file.absolute().relative_to(root).as_posix()) for file in files]
    stamps = in_seconds(np.array([_stamp(file) for file in files])).tolist()
    return [
        IndexEntry(str(file), name, stamp, name.rpartition("/")[0])
        for file, name, stamp in zip(files, names, stamps, strict=True)
    ]


def photo_size(paths: Sequence[Path]) -> tuple[int, int]:
    """The width and height that most of the photos have."""
    files = [Path(photo.file) for photo in listed_photos(paths)]
    sizes, problems = Counter[tuple[int, int]](), []
    for file in files[:: max(len(files) // _SIZED_PHOTOS, 1)]:
        try:
            height, width = read_photo(file).shape[:2]
            sizes[width, height] += 1
        except InputError as error:
            problems.append(error)
    if not sizes:
        raise problems[0]
    return sizes.most_common(1)[0][0]


def read_photo(path: Path, camera: Camera | None = None) -> Image:
    with naming(path):
        data = read_bytes(path, _MAX_BYTES)
        with quiet_codecs():
            image = decode_photo(data, camera)
        if camera:
            check_size(image, camera)
        return image


def video_size(path: Path) -> tuple[int, int]:
    """As the sensor gave its frames, however a player would turn them."""
    video = _open_video(path)
    video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
    with quiet_codecs():
        found, image = video.read()
    video.release()
    if not found:
        raise InputError(f"{path}: the video has no readable frame")
    return image.shape[1], image.shape[0]


def read_video(path: Path, camera: Camera) -> Frames:
    video = _open_video(path)
    rate, count = video.get(cv2.CAP_PROP_FPS) or 30.0, int(video.get(cv2.CAP_PROP_FRAME_COUNT))
    if (video.get(cv2.CAP_PROP_FRAME_WIDTH), video.get(cv2.CAP_PROP_FRAME_HEIGHT)) != camera.size:
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, not video.get(cv2.CAP_PROP_ORIENTATION_AUTO))

    def frames() -> Iterator[Frame]:
        number = 0
        try:
            while True:
                with naming(path), quiet_codecs():
                    found, image = video.read()
                    if not found and not number:
                        raise InputError("the video has no readable frame")
                    if not found:
                        return
                    check_size(image, camera)
                yield Frame(f"frame_{number:06d}", image, number / rate)
                number += 1
        finally:
            video.release()

    return Frames(frames(), count if count > 0 else None, sequence=True)


def _open_video(path: Path) -> cv2.VideoCapture:
    with naming(path), path.open("rb"), quiet_codecs():
        video = cv2.VideoCapture(str(path.absolute()))
        if not video.isOpened():
            raise InputError("not a readable video")
    return video


def _photo_files(paths: Sequence[Path]) -> list[Path]:
    files = [file for path in paths for file in (_photos_in(path) if path.is_dir() else [path])]
    return list(dict.fromkeys(files))


def _stamp(file: Path) -> float:
    return float(file.stem) if re.fullmatch(r"\d+(\.\d+)?", file.stem) else np.nan


def _printable(name: str) -> str:
    """File names need not be valid UTF-8."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _photos_in(folder: Path) -> list[Path]:
    def natural(path: Path) -> list[list[str | float]]:
        pieces = (re.split(r"(\d+(?:\.\d+)?)", part.lower(), flags=re.ASCII) for part in path.parts)
        return [[float(p) if i % 2 else p for i, p in enumerate(piece)] for piece in pieces]

    found = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and path.is_file()
        and not any(part.startswith((".", "__")) for part in path.relative_to(folder).parts)
        and IMAGES_FOLDER not in path.relative_to(folder).parts  # of a result among the photos
    ]
    if not found:
        raise InputError(f"{folder}: holds no image ({', '.join(sorted(_SUFFIXES))})")
    converted = {path.with_suffix("") for path in found if path.suffix.lower() not in heif.SUFFIXES}
    originals = {path for path in found if path.suffix.lower() in heif.SUFFIXES}
    doubles = {path for path in originals if path.with_suffix("") in converted}
    return sorted((path for path in found if path not in doubles), key=natural)
