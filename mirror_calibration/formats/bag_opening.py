"""Opening a bag in whatever state its recorder left it."""

from contextlib import ExitStack
from pathlib import Path

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from mirror_calibration.errors import InputError


def open_bag(path: Path, cleanup: ExitStack) -> AnyReader:
    """The reader stays open until `cleanup` closes."""
    paths = [path.parent if path.name == "metadata.yaml" else path]
    if path.is_dir() and not (path / "metadata.yaml").exists():
        paths = sorted(p for p in path.iterdir() if p.suffix.lower() in (".mcap", ".db3", ".bag"))
        if not paths:
            raise InputError("holds no .mcap, .db3 or .bag file")
    try:
        return cleanup.enter_context(
            AnyReader(paths, default_typestore=get_typestore(Stores.ROS2_HUMBLE))
        )
    except Exception as error:  # each storage and compression has errors of its own
        raise InputError(f"not a readable bag ({error})") from None
