"""Which files make up a bag, and what its metadata.yaml says that they hold."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.documents import Section, read_document

METADATA = "metadata.yaml"
_STORAGE = re.compile(r"[^.].*\.(mcap|db3|bag|active)(\.zstd?)?", re.IGNORECASE)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Metadata:
    """`files` are as `plain_name` gives them, and `counts` are by topic."""

    files: Sequence[str] = ()
    counts: Mapping[str, int] = field(default_factory=dict)


def plain_name(file: Path) -> str:
    """Before it was compressed."""
    return re.sub(r"\.zstd?$", "", file.name, flags=re.IGNORECASE)


def bag_files(path: Path) -> tuple[list[Path], Metadata]:
    """The files to read, in order, and the metadata if they should hold all that it counts."""
    folder = path if path.is_dir() else path.parent
    if not path.is_dir():
        if path.suffix == ".bag" or not _STORAGE.fullmatch(path.name):
            return [path], Metadata()
        names = {plain_name(file) for file in _storage_in(folder)}
        if len(parts := [name for name in names if _series(name) == _series(plain_name(path))]) > 1:
            _log.warning(
                "%s: is one of the %d files of a split bag; give the folder to read them all",
                *(path, len(parts)),
            )
        metadata = _read_metadata(folder, quiet=True)
        return [path], metadata if list(metadata.files) == [plain_name(path)] else Metadata()
    metadata, files = _read_metadata(folder), _storage_in(folder)
    listed = set(map(_series, metadata.files))
    if own := [file for file in files if _series(plain_name(file)) in listed]:
        files = own
        if missing := _missing(metadata.files, files):
            _log.warning("%s: lacks %s, which its %s lists", path, shortlist(missing), METADATA)
    elif gaps := _gaps(files):
        _log.warning("%s: a file is missing before %s", path, shortlist(gaps))
    if not files:
        raise InputError(_why_none(folder, metadata))
    return files, metadata


def _storage_in(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if _STORAGE.fullmatch(file.name) and file.is_file()]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(12), file.name))


def _series(name: str) -> str:
    """What the files of a split bag have in common."""
    return re.sub(r"_\d+(?=\.\w+$)", "_", name)


def _missing(listed: Sequence[str], files: Sequence[Path]) -> list[str]:
    present = set(map(plain_name, files))
    return [name for name in listed if name not in present]


def _gaps(files: Sequence[Path]) -> list[str]:
    """The files whose numbers do not follow those before them."""
    numbered = [found for file in files if (found := re.match(r"(.*)_(\d{1,4})\.\D.*", file.name))]
    return [b[0] for a, b in pairwise(numbered) if a[1] == b[1] and int(b[2]) > int(a[2]) + 1]


def _read_metadata(folder: Path, *, quiet: bool = False) -> Metadata:
    if not (folder / METADATA).is_file():
        return Metadata()
    try:
        about = read_document(folder / METADATA).section("rosbag2_bagfile_information")
        files, topics = about.raw("relative_file_paths"), about.raw("topics_with_message_count")
        if not isinstance(files, list) or not isinstance(topics, list):
            raise InputError("its files or topics are no list")
        counts = Counter[str]()
        for entry in map(Section, topics):
            counts[entry.section("topic_metadata").text("name")] += entry.integer("message_count")
    except (InputError, OSError) as error:
        if not quiet:
            _log.warning("%s: %s; reading the bag without it", folder / METADATA, error)
        return Metadata()
    return Metadata([plain_name(Path(str(name))) for name in files], counts)


def _why_none(folder: Path, metadata: Metadata) -> str:
    if metadata.files:
        return f"its {METADATA} lists {shortlist(metadata.files)}, but no such file is there"
    if inner := sorted(found.parent.name for found in folder.glob(f"*/{METADATA}")):
        return f"not a bag, but a folder of bags; give one of {shortlist(inner)}"
    return "not a bag: it holds no .mcap, .db3 or .bag file, plain or .zstd"
