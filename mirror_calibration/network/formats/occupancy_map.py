"""Occupancy grids: map_server's YAML and image, and OccupancyGrid messages."""

import logging
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import InputError, shortlist, suggestion
from mirror_calibration.formats.documents import Section, document_text, read_document
from mirror_calibration.formats.text import naming, read_bytes
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network.site import Grid

MAX_CELLS = 200_000_000
_MAX_BYTES = 2**30
_FINEST, _COARSEST = 0.001, 2.0  # metres a cell
_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh", "mode")
_log = logging.getLogger(__name__)


def read_map(path: Path) -> Grid:
    """The grid that map_server would publish."""
    with naming(path):
        document = read_document(path)
        _check_keys(document, path)
        resolution, origin = document.positive("resolution"), document.array("origin", 3)
        image = document.path("image", path.parent)
        with naming(image):
            grey, opaque = _read_image(image)
        cells = _occupancy(document, grey, opaque)
        return _grid(np.ascontiguousarray(cells[::-1]), resolution, Pose.from_planar(origin))


def _check_keys(document: Section, path: Path) -> None:
    """map_server ignores keys that it does not know, but a mistyped one would change the map."""
    absent = [key for key in _KEYS if key not in document]
    unknown = [key for key in document if key not in _KEYS]
    for key in unknown[:1000]:
        if hint := suggestion(key, absent, only_close=True):
            raise InputError(f"unknown key {key!r}; {hint}")
    if unknown:
        _log.warning("%s: ignored %s, as map_server does", path, shortlist(unknown, 10))


def map_files(grid: Grid, stem: str = "map") -> dict[str, str | bytes]:
    """In `raw` mode, which keeps every value."""
    height, width = grid.cells.shape
    content = {
        "image": f"{stem}.pgm",
        "mode": "raw",
        "resolution": float(grid.resolution),
        "origin": (grid.map_T_grid.planar + 0.0).tolist(),
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    image = f"P5\n{width} {height}\n255\n".encode() + grid.cells[::-1].tobytes()
    return {f"{stem}.yaml": document_text(content), f"{stem}.pgm": image}


def grid_from_message(message: Any) -> Grid:
    from mirror_calibration.formats.messages import pose_from_message  # it imports OpenCV

    info, cells = message.info, np.array(message.data, dtype=np.int8)
    if not cells.size or cells.size != int(info.width) * int(info.height):
        raise InputError(f"a map of {info.width}x{info.height} cannot have {cells.size} cells")
    resolution = float(str(np.float32(info.resolution)))  # 0.05 as it was typed
    origin, turn = info.origin, info.origin.orientation
    if not any((turn.x, turn.y, turn.z, turn.w)):
        _log.warning("the map's origin has a quaternion of zeros; it is taken as not turned")
        level = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
        origin = SimpleNamespace(position=origin.position, orientation=level)
    return _grid(cells.reshape(-1, int(info.width)), resolution, pose_from_message(origin))


def _grid(cells: NDArray[np.int8], resolution: float, origin: Pose) -> Grid:
    if not _FINEST <= resolution <= _COARSEST:
        raise InputError(f"the resolution is {resolution:g}; it is in metres a cell, such as 0.05")
    if cells.size > MAX_CELLS:
        raise InputError(f"the map has more than the limit of {MAX_CELLS:,} cells")
    return Grid(cells, resolution, origin)


def _read_image(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """The mean of the colours, and where the image is opaque."""
    import cv2

    from mirror_calibration.formats.image_codecs import decode_file, quiet_codecs

    with quiet_codecs():
        image = decode_file(read_bytes(path, _MAX_BYTES), cv2.IMREAD_UNCHANGED)
    if image.ndim == 2:
        return image, np.ones((), dtype=bool)
    grey = (image[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3
    return grey.astype(np.uint8), (image[..., 3:] == 255).all(axis=2)


def _occupancy(
    document: Section, grey: NDArray[np.uint8], opaque: NDArray[np.bool_]
) -> NDArray[np.int8]:
    mode = document.choice("mode", ("trinary", "scale", "raw")) if "mode" in document else "trinary"
    free = document.number("free_thresh") if "free_thresh" in document else 0.196
    occupied = document.number("occupied_thresh") if "occupied_thresh" in document else 0.65
    if not 0 <= free <= occupied <= 1:
        raise InputError("free_thresh and occupied_thresh must rise from 0 to 1, in that order")
    levels = np.arange(256)
    chance = levels / 255 if document.flag("negate") else 1 - levels / 255
    scaled = np.rint(100 * (chance - free) / max(occupied - free, 1e-9))
    table = np.select(
        [chance > occupied, chance < free], [100, 0], scaled if mode == "scale" else -1
    )
    if mode == "raw":
        return np.where(levels <= 100, levels, -1).astype(np.int8)[grey]
    return np.where(opaque, table.astype(np.int8)[grey], np.int8(-1))
