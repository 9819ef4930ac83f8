"""The output of a command that is no solve: it replaces only what that command wrote before."""

import posixpath
from collections.abc import Callable, Iterable
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.manifest import (
    Manifest,
    digest,
    file_digest,
    is_taken,
    manifest_name,
    now,
    remove_files,
)
from mirror_calibration.formats.text import naming, write_files


class OwnFiles:
    """`unlisted` names the command's files in a folder of version 0.1.0, which has no manifest."""

    def __init__(self, folder: Path, command: str, unlisted: Callable[[], Iterable[str]]) -> None:
        self._folder, self._path = folder, folder / manifest_name(command)
        with naming(folder):
            manifest = Manifest.read(self._path)
            self.digests = (
                manifest.unchanged(folder)
                if manifest
                else {name: file_digest(folder / name) for name in unlisted()}
            )

    def check(self, names: Iterable[str]) -> None:
        for name in map(posixpath.normpath, names):
            if name not in self.digests and is_taken(self._folder, name):
                raise InputError(
                    f"{self._folder / name}: is not as this command wrote it, and would be lost; "
                    "move it, or use another --out"
                )

    def write(self, files: Iterable[tuple[str, str | bytes]], *, only: bool = False) -> None:
        """The files may be made as they are asked for. With `only`, its other files are removed."""
        others = set(self.digests)
        try:
            for given, content in files:
                name = posixpath.normpath(given)
                self.check([name])
                write_files({self._folder / name: content})
                self.digests[name] = digest(content)
                others.discard(name)
            if only:
                with naming(self._folder):
                    remove_files(self._folder, sorted(others))
                self.digests = {n: sha for n, sha in self.digests.items() if n not in others}
        finally:
            if self.digests:
                write_files({self._path: Manifest(now(), self.digests).text})
