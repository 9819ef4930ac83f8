"""Data collected live, kept on disk as it comes so that a killed node can resume."""

import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from mirror_calibration.formats.text import naming, write_files


class SessionStore:
    """The folder `collected/` of an output folder."""

    def __init__(self, output_dir: Path) -> None:
        self.folder = output_dir / "collected"

    def holds(self, name: str) -> bool:
        return os.access(self.folder / name, os.R_OK)

    def age_minutes(self, name: str) -> float:
        return (time.time() - (self.folder / name).stat().st_mtime) / 60

    def save(self, files: Mapping[str, str | bytes | None]) -> None:
        write_files(
            {self.folder / name: content for name, content in files.items() if content is not None}
        )

    def set_aside(self) -> None:
        """Start empty. What was there stays in `discarded/` until the next time."""
        if os.access(self.folder, os.F_OK):
            discarded = self.folder.with_name("discarded")
            with naming(self.folder):
                shutil.rmtree(discarded, ignore_errors=True)
                self.folder.rename(discarded)

    def remove(self) -> None:
        """For when a saved result holds all of it."""
        shutil.rmtree(self.folder, ignore_errors=True)
