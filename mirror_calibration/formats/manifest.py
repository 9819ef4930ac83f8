"""The list of the files that a command wrote, by which it tells them from the user's own."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath

from mirror_calibration.formats.text import as_bytes


@dataclass(frozen=True)
class Manifest:
    """`digests` holds each file's SHA-256, by its path in the folder."""

    date: datetime
    digests: Mapping[str, str]

    @classmethod
    def of(cls, files: Mapping[str, str | bytes], date: datetime | None = None) -> "Manifest":
        digests = {name: digest(content) for name, content in files.items()}
        return cls(date or now(), digests)

    @classmethod
    def read(cls, path: Path) -> "Manifest | None":
        """None if it is absent or damaged. Names that lead out of the folder are dropped."""
        try:
            content = json.loads(path.read_bytes())
            digests = {name: sha for name, sha in content["files"].items() if _is_inside(name)}
            return cls(datetime.fromisoformat(content["date"]).astimezone(), digests)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    @property
    def text(self) -> str:
        content = {"date": self.date.isoformat(), "files": dict(self.digests)}
        return json.dumps(content, indent=1, sort_keys=True)

    def unchanged(self, folder: Path) -> dict[str, str]:
        """The files that are still as they were written. One that was edited is the user's."""
        return {n: sha for n, sha in self.digests.items() if file_digest(folder / n) == sha}


def now() -> datetime:
    return datetime.now().astimezone()


def manifest_name(command: str) -> str:
    return f".written_by_{command}.json"


def digest(content: str | bytes) -> str:
    return hashlib.sha256(as_bytes(content)).hexdigest()


def file_digest(path: Path) -> str:
    """Empty for anything but a plain, readable file."""
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return ""
    running = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            running.update(block)
    return running.hexdigest()


def is_taken(folder: Path, name: str) -> bool:
    """Whether something has that path, or stands where one of its folders would."""
    parents = [folder / parent for parent in PurePosixPath(name).parents]
    blocked = any(os.path.lexists(parent) and not parent.is_dir() for parent in parents)
    return blocked or os.path.lexists(folder / name)


def remove_files(folder: Path, names: list[str]) -> None:
    """And the subfolders that this leaves empty."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
        for parent in list(PurePosixPath(name).parents)[:-1]:
            emptied = folder / parent
            if emptied.is_dir() and not emptied.is_symlink() and not any(emptied.iterdir()):
                emptied.rmdir()


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts
