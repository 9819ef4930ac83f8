"""The rig's YAML: its targets, its cameras and their recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.documents import Section, read_document
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.mirror.options import MAX_MIRRORS
from mirror_calibration.mirror.rig.model import recording_name
from mirror_calibration.mirror.rig.options import MAX_RECORDINGS
from mirror_calibration.model.target import Target

LIVE = "topic"
_SOURCES = ("images", "video", "bag", "observations", LIVE)
_TEXTS = ("glass", "image_topic", "camera_info_topic")
_MAX_NAME_LENGTH = 100


@dataclass(frozen=True)
class CameraEntry:
    """Without a `file`, a bag or a `camera_info` topic has the intrinsics."""

    file: Path | None = None
    frame: str = ""


@dataclass(frozen=True)
class RecordingEntry:
    """`source` is the key that says where it is: in `paths`, or if it is `LIVE` on `image_topic`."""

    camera: str
    target: str
    mirrors: int
    source: str
    paths: tuple[Path, ...] = ()
    seeds: Path | None = None
    glass: str = ""
    image_topic: str = ""
    camera_info_topic: str = ""

    @property
    def info_topic(self) -> str:
        """Of a live one. By default it lies beside the images'."""
        folder, slash, _ = self.image_topic.removesuffix("/compressed").rpartition("/")
        return self.camera_info_topic or f"{folder}{slash}camera_info"


@dataclass(frozen=True, eq=False)
class RigFile:
    path: Path
    targets: Mapping[str, Target]
    target_files: Mapping[str, Path]
    cameras: Mapping[str, CameraEntry]
    recordings: Sequence[RecordingEntry]

    @property
    def live(self) -> dict[str, RecordingEntry]:
        """By the namespace of each one's tracker."""
        numbered = enumerate(self.recordings)
        return {recording_name(number): each for number, each in numbered if each.source == LIVE}


def read_rig_file(path: Path) -> RigFile:
    with naming(path):
        document = read_document(path).allow("targets", "cameras", "recordings")
        section = _named(document, "targets")
        files = {name: section.path(name, path.parent) for name in section}
        targets = {name: read_target(file) for name, file in files.items()}
        for name, target in targets.items():
            if len(target.points) < 3:
                count = len(target.points)
                raise InputError(f"{section.name(name)}: it needs 3 points or more, not {count}")
        section = _named(document, "cameras")
        cameras = {name: _camera(section, name, path.parent) for name in section}
        items = document.raw("recordings")
        if not isinstance(items, list) or not 0 < len(items) <= MAX_RECORDINGS:
            raise InputError(f"recordings: expected a list of 1 to {MAX_RECORDINGS}")
        recordings = []
        for number, item in enumerate(items, 1):
            section = Section(item, f"recording {number}")
            with naming(f"recording {number}"):
                entry = _recording(Section(section.content), cameras, targets, path.parent)
            recordings.append(entry)
        return RigFile(path, targets, files, cameras, recordings)


def _named(document: Section, key: str) -> Section:
    section = document.section(key)
    if not 0 < len(section.content) <= MAX_RECORDINGS:
        raise InputError(f"{key}: there must be from 1 to {MAX_RECORDINGS}")
    for name in section:
        if not 0 < len(name) <= _MAX_NAME_LENGTH:
            raise InputError(f"{key}: a name must have 1 to {_MAX_NAME_LENGTH} characters")
    return section


def _camera(cameras: Section, name: str, folder: Path) -> CameraEntry:
    if isinstance(cameras.content[name], str):
        entry = CameraEntry(cameras.path(name, folder))
    else:
        section = cameras.optional_section(name).allow("camera", "camera_frame")
        entry = CameraEntry(
            section.path("camera", folder) if "camera" in section else None,
            section.text("camera_frame").lstrip("/") if "camera_frame" in section else "",
        )
    if entry.file:
        read_camera(entry.file)  # to refuse it before any image is tracked
    return entry


def _recording(
    section: Section,
    cameras: Mapping[str, CameraEntry],
    targets: Mapping[str, Target],
    folder: Path,
) -> RecordingEntry:
    section.allow("camera", "target", "mirrors", "seeds", *_SOURCES, *_TEXTS)
    camera, target = (
        _one_of(section, "camera", list(cameras)),
        _one_of(section, "target", list(targets)),
    )
    mirrors = section.integer("mirrors") if "mirrors" in section else 1
    if not 0 <= mirrors <= MAX_MIRRORS:
        raise InputError(f"mirrors: must be from 0 to {MAX_MIRRORS}, not {mirrors}")
    if len(given := [key for key in _SOURCES if key in section]) != 1:
        raise InputError(f"give exactly one of {', '.join(_SOURCES)}")
    source, texts = given[0], {key: section.text(key) for key in _TEXTS if key in section}
    if source not in ("bag", LIVE):
        if not cameras[camera].file:
            raise InputError(f"only a bag or a topic has intrinsics; give {camera} a file")
        if topics := sorted(texts.keys() - {"glass"}):
            raise InputError(f"{topics[0]} is for a bag")
    seeds = section.path("seeds", folder) if "seeds" in section else None
    if source == LIVE:
        if mirrors > 1:
            raise InputError(
                "a topic takes 0 or 1 mirrors; record more with the mirror launch file"
            )
        texts["image_topic"] = section.text(LIVE)
        return RecordingEntry(camera, target, mirrors, source, (), seeds, **texts)
    listed = section.raw(source)
    items = listed if source == "images" and isinstance(listed, list) and listed else [listed]
    paths = tuple(Section({source: item}).path(source, folder) for item in items)
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]}: no such file or folder")
    return RecordingEntry(camera, target, mirrors, source, paths, seeds, **texts)


def _one_of(section: Section, key: str, names: list[str]) -> str:
    """It may be left out where there is only one."""
    name = section.text(key) if key in section or len(names) > 1 else names[0]
    if name not in names:
        raise InputError(f"{key}: unknown {name!r}; {suggestion(name, names)}")
    return name
