"""The solves that a result folder holds: the present one, and every earlier one under its date."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.manifest import Manifest, digest, file_digest, manifest_name
from mirror_calibration.formats.result import RESULT_FILE, read_result
from mirror_calibration.formats.unlisted import recognised_files
from mirror_calibration.model.result import Result

MANIFEST = manifest_name("solve")
EARLIER_FOLDER = "earlier_results"
LAST_ANSWER = "last_answer"
ASIDE_FOLDER = "result_files"  # a solve's own files, where the user's have their names


@dataclass(frozen=True, eq=False)
class StoredSolve:
    """A folder whose `result.yaml` a solve wrote."""

    folder: Path
    manifest: Manifest | None

    @classmethod
    def find(cls, folder: Path) -> "StoredSolve | None":
        if not (folder / RESULT_FILE).is_file():
            return None
        solve = cls(folder, Manifest.read(folder / MANIFEST))
        if solve._as_written or solve.result:
            return solve
        with suppress(InputError, OSError):  # a later release's, or one damaged by an edit
            document = read_document(folder / RESULT_FILE)
            if all(key in document for key in ("format", "method", "verdict")):
                return solve
        return None

    @cached_property
    def result(self) -> Result | None:
        """None if it cannot be read."""
        with suppress(InputError):
            return read_result(self.folder / RESULT_FILE)
        return None

    @cached_property
    def _as_written(self) -> bytes | None:
        """The result file, if it is unchanged. Its form is then known, which spares parsing it."""
        with suppress(OSError):
            content = (self.folder / RESULT_FILE).read_bytes() if self.manifest else b""
            if self.manifest and self.manifest.digests.get(RESULT_FILE) == digest(content):
                return content
        return None

    @property
    def is_answer(self) -> bool:
        if self._as_written:
            return b"\nverdict: failed\n" not in self._as_written
        return not self.result or self.result.verdict != "failed"

    @cached_property
    def date(self) -> datetime:
        if self.manifest:
            return self.manifest.date
        return datetime.fromtimestamp((self.folder / RESULT_FILE).stat().st_mtime).astimezone()

    @cached_property
    def files(self) -> dict[str, str]:
        """The digests of the files that are the solve's own, the result first."""
        own = {RESULT_FILE: file_digest(self.folder / RESULT_FILE)}
        if self.manifest:
            return own | self.manifest.unchanged(self.folder)
        if self.result and not os.path.lexists(self.folder / ASIDE_FOLDER):
            names = recognised_files(self.folder, self.result)
            return own | {name: file_digest(self.folder / name) for name in names}
        return own

    def path_of(self, name: str) -> Path | None:
        """Where its file of that name is, set aside or not."""
        if self.manifest and name != RESULT_FILE:  # which spares reading all its images
            named = {n: sha for n, sha in self.manifest.digests.items() if plain_name(n) == name}
            found = list(Manifest(self.date, named).unchanged(self.folder))
        else:
            found = [path for path in self.files if plain_name(path) == name]
        return self.folder / found[0] if found else None

    def holds_all_of(self, other: "StoredSolve") -> bool:
        if self.date != other.date:
            return False
        own, others = ({(plain_name(n), sha) for n, sha in s.files.items()} for s in (self, other))
        return own >= others


def plain_name(name: str) -> str:
    """Without the folder that it was set aside in."""
    first, _, rest = name.partition("/")
    return rest if rest and first.startswith(ASIDE_FOLDER) else name


def earlier_solves(folder: Path) -> list[StoredSolve]:
    """The oldest first. Version 0.1.0 kept one, as the folder `last_answer`."""
    places = [*sorted(folder.glob(f"{EARLIER_FOLDER}/[!.]*")), folder / LAST_ANSWER]
    found = [StoredSolve.find(place) for place in places if not place.is_symlink()]
    return sorted(filter(None, found), key=lambda solve: solve.date)


def last_answer(folder: Path) -> StoredSolve | None:
    """The present solve, or if that failed the answer that it replaced."""
    for place in (folder, folder / LAST_ANSWER):
        if (solve := StoredSolve.find(place)) and solve.is_answer:
            return StoredSolve(place.resolve(), solve.manifest) if place.is_symlink() else solve
    return next((solve for solve in reversed(earlier_solves(folder)) if solve.is_answer), None)
