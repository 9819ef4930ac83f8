"""What a node has collected and no answer holds yet, on disk, so that a killed node can resume.

The folder has the target's pattern, and numbered parts with one event a line: a JSON list whose
first item is its kind. Each run appends to a part of its own, so only a last line can be torn.
"""

import json
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from itertools import chain, count
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.atomic import uninterrupted
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.text import naming, write_files
from mirror_calibration.model.target import Target
from mirror_calibration.sources.events import (
    Event,
    events_of_tables,
    is_sighting,
    undropped,
    unsolved,
)

_PARTS, _TARGET_FILE = "part_?????.jsonl", "target.yaml"
# A node writes one of the marks first, and no user has a file of such a name.
_MARKS = (_PARTS, "camera_frame.txt", "frames.yaml")
_STORED = (*_MARKS, _TARGET_FILE, "camera.yaml", "observations.csv", "odometry.txt", ".*.tmp")


class Journal:
    """In `collected/` of an output folder, or `collected_2/` if the user has that name.

    Nothing is written before the first sighting. `resumed` says that the folder holds data from
    before a restart, which an answer may leave out.
    """

    def __init__(self, output_dir: Path, target: Target) -> None:
        self.folder = _own_folder(output_dir / "collected")
        self.resumed = False
        self._pattern = target_text(Target(target.pattern))
        self._watchers: list[list[Event]] = []
        self._begin([])

    def _begin(self, events: Iterable[Event]) -> None:
        self._unsaved = list(events)
        self._has_sighting = any(map(is_sighting, self._unsaved))
        self._part: Path | None = None
        self._size = 0

    def add(self, event: Event) -> None:
        self._unsaved.append(event)
        self._has_sighting |= is_sighting(event)
        for later in self._watchers:
            later.append(event)

    @contextmanager
    def watching(self) -> Iterator[list[Event]]:
        """A list that gets every event added meanwhile."""
        later: list[Event] = []
        self._watchers.append(later)
        try:
            yield later
        finally:
            self._watchers = [other for other in self._watchers if other is not later]

    def save(self) -> None:
        """Append what is new. If the disk refuses, nothing is forgotten."""
        if not self._unsaved or not self._has_sighting:
            return
        lines = "".join(json.dumps(event) + "\n" for event in self._unsaved).encode()
        if self._part and self._part.exists():
            with naming(f"{self._part}: cannot write"), self._part.open("r+b") as file:
                file.seek(self._size)  # over whatever a failed attempt left
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
            self._size += len(lines)
        else:
            numbers = [int(part.stem[-5:]) for part in self._parts() if part.stem[-5:].isdigit()]
            part = self.folder / f"part_{max(numbers, default=-1) + 1:05d}.jsonl"
            write_files({part: lines, self.folder / _TARGET_FILE: self._pattern})
            self._part, self._size = part, len(lines)
        self._unsaved = []

    def resume(self, replay: Callable[[Event], None], solved: Path | None = None) -> float | None:
        """Replay the events on disk, but no sighting that the observations file `solved` holds.

        Returns their age in minutes, or None if there are none. Raises InputError if they are of
        another set-up, damaged, or all solved.
        """
        tables = self.folder / "observations.csv"
        if not (files := [tables, *self._parts()] if tables.exists() else self._parts()):
            return None
        if target_text(Target(read_target(self.folder / _TARGET_FILE).pattern)) != self._pattern:
            raise InputError("they are of another target")

        def read() -> Iterator[Event]:
            for file in files:
                yield from events_of_tables(self.folder) if file == tables else _read_part(file)

        try:
            for event in unsolved(undropped(read), solved):
                replay(event)
        except (ValueError, LookupError, TypeError, OSError) as error:
            raise InputError(str(error)) from None
        self.resumed = self._has_sighting = True
        return (time.time() - files[-1].stat().st_mtime) / 60

    @uninterrupted()
    def replace(self, events: Iterable[Event]) -> None:
        """Hold these in place of everything so far, which goes even if they cannot be saved."""
        earlier = _stored_files(self.folder)
        self._begin(events)
        try:
            self.save()
        finally:
            with naming(self.folder):
                kept = {self.folder / _TARGET_FILE} if self._part else set()
                _remove(self.folder, [file for file in earlier if file not in kept])

    @uninterrupted()
    def set_aside(self) -> None:
        """Start empty. What was there stays in `discarded/` until the next time."""
        with suppress(InputError):
            self.save()
        self._begin([])
        self.resumed = False
        if files := _stored_files(self.folder):
            discarded = _own_folder(self.folder.with_name("discarded"))
            with naming(self.folder):
                _remove(discarded, _stored_files(discarded))
                discarded.mkdir(exist_ok=True)
                for file in files:
                    file.rename(discarded / file.name)
                _remove(self.folder, [])

    def _parts(self) -> list[Path]:
        return sorted(self.folder / name for name in _names(self.folder) if fnmatch(name, _PARTS))


def _read_part(file: Path) -> Iterator[Event]:
    with naming(file.name), file.open("rb") as lines:
        for line in lines:
            try:
                yield json.loads(line)
            except ValueError as error:
                if line.endswith(b"\n"):  # else the node was killed as it wrote this one
                    raise InputError(str(error)) from None


def _names(folder: Path) -> list[str]:
    with suppress(OSError):
        return [path.name for path in folder.iterdir()]
    return []


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def _stored_files(folder: Path) -> list[Path]:
    """The marks last, so that a folder is known as ours for as long as it has a file of ours."""
    names = [name for name in _names(folder) if _matches(name, _STORED)]
    return [folder / name for name in sorted(names, key=lambda name: _matches(name, _MARKS))]


def _own_folder(wanted: Path) -> Path:
    def is_free(folder: Path) -> bool:
        names = [name for name in _names(folder) if not name.startswith(".")]
        marked = any(_matches(name, _MARKS) for name in names)
        return not os.path.lexists(folder) or (folder.is_dir() and (marked or not names))

    others = (wanted.with_name(f"{wanted.name}_{number}") for number in count(2))
    return next(filter(is_free, chain([wanted], others)))


def _remove(folder: Path, files: list[Path]) -> None:
    """Those files, and the folder if that empties it."""
    for file in files:
        file.unlink()
    with suppress(OSError):
        folder.rmdir()
