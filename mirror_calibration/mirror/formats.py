"""Point clouds as PLY, and Nav2's footprint parameter."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import InputError
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.arrays import Floats

MAX_VERTICES = 50_000_000
_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8", "int8": "i1", "uint8": "u1", "int16": "i2", "uint16": "u2",
    "int32": "i4", "uint32": "u4", "float32": "f4", "float64": "f8",
}  # fmt: skip
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_COLOURS = ("red", "green", "blue")
GREY = 160


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points (N, 3) and their RGB colours (N, 3)."""

    points: Floats
    colours: NDArray[np.uint8]


def ply_bytes(cloud: Cloud, frame: str) -> bytes:
    rows = np.zeros(len(cloud.points), [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    rows["xyz"], rows["rgb"] = cloud.points, cloud.colours
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment metres, in the frame {frame!a}",
        f"element vertex {len(rows)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {colour}" for colour in _COLOURS),
        "end_header\n",
    ]
    return "\n".join(header).encode() + rows.tobytes()


def read_ply(path: Path) -> Cloud:
    """The finite vertices of a text or binary PLY; faces are ignored."""
    with naming(path), path.open("rb") as file:
        head = re.match(
            rb"(?:\xef\xbb\xbf)?ply\s(.*?)end_header[ \t]*\r?\n", file.read(2**16), re.DOTALL
        )
        if not head:
            raise InputError("not a PLY file")
        form, count, layout = _vertex_layout(head[1].decode("latin-1"))
        file.seek(head.end())
        rows: NDArray[Any]
        try:
            if form == "ascii":
                rows = np.loadtxt(
                    io.TextIOWrapper(file, "latin-1"), layout, max_rows=count, ndmin=1
                )
            else:
                rows = np.fromfile(file, layout, count)
        except ValueError as error:
            raise InputError(f"its vertices cannot be read ({error})") from None
        if len(rows) < count:
            raise InputError(f"cut short: it holds {len(rows)} of its {count} vertices")
    finite = np.logical_and.reduce([np.isfinite(rows[axis]) for axis in "xyz"])
    rows = rows if finite.all() else rows[finite]
    points, colours = np.empty((len(rows), 3)), np.full((len(rows), 3), GREY, np.uint8)
    for place, axis in enumerate("xyz"):
        points[:, place] = rows[axis]
    if set(_COLOURS) <= set(layout.names or ()):
        is_share = layout["red"].kind == "f" and all((rows[name] <= 1).all() for name in _COLOURS)
        for place, name in enumerate(_COLOURS):
            level = rows[name] if layout[name] == np.uint8 else rows[name].astype(float)
            colours[:, place] = np.nan_to_num(level * (255 if is_share else 1)).clip(0, 255)
    return Cloud(points, colours)


def _vertex_layout(header: str) -> tuple[str, int, "np.dtype[Any]"]:
    header = re.sub(r"(?m)^\s*(comment|obj_info).*$", "", header)
    form = re.search(r"format\s+(\w+)", header)
    vertex = re.match(r"\s*vertex\s+(\d+)(.*)", [*header.split("element"), ""][1], re.DOTALL)
    if not form or form[1] not in _BYTE_ORDERS or not vertex:
        raise InputError("its header must give a format, and vertices as the first element")
    if not 0 < int(vertex[1]) <= MAX_VERTICES:
        raise InputError(f"{vertex[1]} vertices; from 1 to {MAX_VERTICES:,} can be read")
    properties = re.findall(r"property\s+(\w+)\s+(\S+)", vertex[2])
    names = [name for _, name in properties]
    if (
        not {"x", "y", "z"} <= set(names)
        or len(set(names)) < len(names)
        or any(t not in _TYPES for t, _ in properties)
    ):
        raise InputError("its vertices must have x, y and z, and only plain numbers besides")
    order = _BYTE_ORDERS[form[1]]
    return (
        form[1],
        int(vertex[1]),
        np.dtype([(name, order + _TYPES[kind]) for kind, name in properties]),
    )


def footprint_text(polygon: Floats, warnings: Sequence[str]) -> str:
    comments = ["For the parameters of Nav2's local and global costmaps.", *warnings]
    return (
        "".join(f"# {line}\n" for line in comments) + f'footprint: "{polygon.round(4).tolist()}"\n'
    )
