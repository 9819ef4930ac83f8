"""Where the nodes keep results unless told otherwise: one folder for each node and camera."""

import os
import re
from pathlib import Path

from mirror_calibration.formats.result import RESULT_FILE
from mirror_calibration.formats.result_folder import complete_swap
from mirror_calibration.formats.solves import (
    EARLIER_FOLDER,
    LAST_ANSWER,
    StoredSolve,
    last_answer,
)

_DEMO = "demo"  # its calibration is made up, and must never reach a robot
_FIRST_DEFAULT = "solver"  # where version 0.1.0 put the mirror's result, whatever the namespace


def home_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "mirror_calibration"


def camera_folder(node_folder: Path, camera_frame: str) -> Path:
    """The node's own folder, unless another camera's answer is there: then one beside it."""
    suffix = re.sub(r"[^\w-]", "_", camera_frame)
    beside = node_folder.with_name(f"{node_folder.name}.{suffix}")
    answer = last_answer(node_folder)
    frames = {t.child for t in answer.result.transforms} if answer and answer.result else set()
    return beside if beside.is_dir() or frames - {camera_frame} else node_folder


def result_folders(namespace: str = "/") -> list[Path]:
    """The default folders of a namespace and those beneath it, or else the first default."""
    home, found = home_folder(), []
    for place, subfolders, _ in os.walk(home / namespace.strip("/")):
        folder = Path(place)
        complete_swap(folder)
        subfolders[:] = sorted(
            name
            for name in subfolders
            if name not in (EARLIER_FOLDER, LAST_ANSWER)
            and not name.startswith(".")
            and folder / name != home / _DEMO
        )
        if (folder / RESULT_FILE).is_file():
            found.append(folder)
    first = home / _FIRST_DEFAULT
    return found or ([first] if (first / RESULT_FILE).is_file() else [])


def default_answers(namespace: str) -> list[StoredSolve]:
    """The last answer of each default folder, the one that was put there last at the end."""
    answers = filter(None, map(last_answer, result_folders(namespace)))
    return sorted(answers, key=lambda answer: (answer.folder / RESULT_FILE).stat().st_mtime)
