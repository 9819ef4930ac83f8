"""Data collected live, kept on disk as it comes so that a killed node can resume."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatch
from itertools import chain, count
from pathlib import Path

from mirror_calibration.formats.atomic import uninterrupted
from mirror_calibration.formats.text import naming, write_files

# Each node writes one of the marks first, and no user has a file of such a name.
_MARKS = ("camera_frame.txt", "frames.yaml", "part_?????.jsonl")
_STORED = (*_MARKS, "camera.yaml", "target.yaml", "observations.csv", "odometry.txt", ".*.tmp")


class SessionStore:
    """The folder `collected/` of an output folder, or `collected_2/` if the user has that name."""

    def __init__(self, output_dir: Path) -> None:
        self.folder = _own_folder(output_dir / "collected")

    def holds(self, name: str) -> bool:
        return os.access(self.folder / name, os.R_OK)

    def age_minutes(self, name: str) -> float:
        return (time.time() - (self.folder / name).stat().st_mtime) / 60

    def save(self, files: Mapping[str, str | bytes | None]) -> None:
        write_files(
            {self.folder / name: content for name, content in files.items() if content is not None}
        )

    @uninterrupted()
    def set_aside(self) -> None:
        """Start empty. What was there stays in `discarded/` until the next time."""
        if files := _stored_files(self.folder):
            discarded = _own_folder(self.folder.with_name("discarded"))
            with naming(self.folder):
                _empty(discarded)
                discarded.mkdir(exist_ok=True)
                for file in files:
                    file.rename(discarded / file.name)
                _empty(self.folder)

    @uninterrupted()
    def remove(self) -> None:
        """For when a saved result holds all of it."""
        with naming(self.folder):
            _empty(self.folder)


def _names(folder: Path) -> list[str]:
    with suppress(OSError):
        return [path.name for path in folder.iterdir()]
    return []


def _matching(names: list[str], patterns: tuple[str, ...]) -> list[str]:
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]


def _stored_files(folder: Path) -> list[Path]:
    """The marks last, so that a folder is known as ours for as long as it has a file of ours."""
    names = _matching(_names(folder), _STORED)
    return [folder / name for name in sorted(names, key=_matching(names, _MARKS).count)]


def _own_folder(wanted: Path) -> Path:
    def is_free(folder: Path) -> bool:
        names = [name for name in _names(folder) if not name.startswith(".")]
        marked = bool(_matching(names, _MARKS))
        return not os.path.lexists(folder) or (folder.is_dir() and (marked or not names))

    others = (wanted.with_name(f"{wanted.name}_{number}") for number in count(2))
    return next(filter(is_free, chain([wanted], others)))


def _empty(folder: Path) -> None:
    for file in _stored_files(folder):
        file.unlink()
    with suppress(OSError):  # absent, or the user has put something there
        folder.rmdir()
