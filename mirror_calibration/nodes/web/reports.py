"""The one file that the page may read."""

from contextlib import suppress
from pathlib import Path

from mirror_calibration.formats.manifest import Manifest, digest
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.formats.solves import EARLIER_FOLDER, MANIFEST


def last_report(named: str, output_dir: Path) -> bytes | None:
    """The report at that path, if the present solve of a folder in `output_dir` wrote it so.

    Anyone on the ROS network can name a path.
    """
    with suppress(OSError, ValueError, RuntimeError):
        path, root = Path(named).resolve(), output_dir.resolve()
        if path.name != REPORT_FILE or EARLIER_FOLDER in path.relative_to(root).parts:
            return None
        for folder in path.parents[:2]:  # it may have been set aside for a file of the user's
            manifest = Manifest.read(folder / MANIFEST) if folder.is_relative_to(root) else None
            written = manifest and manifest.digests.get(str(path.relative_to(folder)))
            if written and path.is_file() and digest(content := path.read_bytes()) == written:
                return content
    return None
