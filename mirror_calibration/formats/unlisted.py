"""Recognising a solve's files in a result folder that has no manifest.

Version 0.1.0 wrote none, and `cp folder/*` leaves it behind. A file counts only if that method
writes one of its name and it has the exact form that we write. In doubt it is the user's.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from mirror_calibration.formats.documents import document_text
from mirror_calibration.methods import method_named
from mirror_calibration.model.result import Result

_POSE_TABLE = rb"stamp,x,y,yaw(,var_x,cov_xy,var_y,var_yaw)?\n|image,x,y,z,qx,qy,qz,qw\n"
_PLY = rb"ply\nformat binary_little_endian 1\.0\ncomment metres, in the frame "
_BEGINNINGS = {
    "observations.csv": rb"image,feature,u,v(,stamp)?(,placement)?(,camera)?\n",
    "report.html": rb'<!doctype html>\n<html lang="en">.*<title>\w+ calibration: \w+</title>',
    "footprint.yaml": rb"# For the parameters of Nav2's local and global costmaps\.\n",
    "body.ply": _PLY,
    "cloud_in_base.ply": _PLY,
}


def recognised_files(folder: Path, result: Result) -> list[str]:
    """Those beside `result`, by their paths in the folder."""
    patterns = ["report.html", *method_named(result.method).files]
    if result.points:
        patterns += ["body.ply", "footprint.yaml"]
    return files_of_our_form(folder, patterns)


def files_of_our_form(folder: Path, patterns: Sequence[str]) -> list[str]:
    names = [
        path.relative_to(folder).as_posix()
        for pattern in patterns
        for path in sorted(folder.glob(pattern))
        if path.is_file() and not path.is_symlink() and _has_our_form(path)
    ]
    if "map.yaml" in names and (folder / "map.pgm").is_file():
        names.append("map.pgm")
    return names


def _has_our_form(path: Path) -> bool:
    with suppress(OSError, ValueError, yaml.YAMLError):
        if path.suffix == ".yaml" and path.name not in _BEGINNINGS:
            text = path.read_bytes().decode()
            content = yaml.safe_load(text)
            if not isinstance(content, dict) or document_text(content) != text:
                return False
            if path.name == "map.yaml":
                return (content.get("image"), content.get("mode")) == ("map.pgm", "raw")
            return content.get("camera_name", "camera") == "camera"
        with path.open("rb") as file:
            beginning = file.read(1000)
        if path.name in _BEGINNINGS:
            return bool(re.match(_BEGINNINGS[path.name], beginning))
        return bool(re.match(_POSE_TABLE, beginning)) or _is_our_tum(beginning)
    return False


def _is_our_tum(beginning: bytes) -> bool:
    words = beginning.decode().partition("\n")[0].split(" ")
    return len(words) == 8 and all(repr(float(word)) == word for word in words)
