"""`view_images/`: the images of a solve's views, and `views.csv`, which says what each one is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path

from mirror_calibration.formats.tables import MAX_BYTES, parse_table, table_text
from mirror_calibration.formats.text import naming, read_text

IMAGES_FOLDER = "view_images"
INDEX_FILE = "views.csv"
_HEADER = b"file,image,stamp,placement"


@dataclass(frozen=True)
class IndexEntry:
    """`file` is beside the index, or an absolute path. `image` is the view's name."""

    file: str
    image: str
    stamp: float = nan
    placement: str = ""


def plain_folder(name: str) -> str:
    """For a camera's images, whatever its name holds."""
    return re.sub(r"[^\w-]", lambda found: f"%{ord(found[0]):02X}", name)


def index_text(entries: Sequence[IndexEntry]) -> str:
    return table_text(
        {
            "file": [entry.file for entry in entries],
            "image": [entry.image for entry in entries],
            "stamp": [None if isnan(entry.stamp) else entry.stamp for entry in entries],
            "placement": [entry.placement for entry in entries],
        }
    )


def read_index(paths: Sequence[Path]) -> list[IndexEntry]:
    """Empty unless `paths` are one folder that has an index."""
    if len(paths) != 1 or not (index := paths[0] / INDEX_FILE).is_file():
        return []
    with naming(index):
        with index.open("rb") as file:
            if file.read(len(_HEADER)) != _HEADER:  # the user's own, of the same name
                return []
        table = parse_table(read_text(index, MAX_BYTES), _HEADER.decode().split(","))
        files, images = (table.texts(name, required=True) for name in ("file", "image"))
        stamps = table.numbers("stamp", required=False).tolist()
        return list(map(IndexEntry, files, images, stamps, table.texts("placement")))
