"""The package's executables, wherever pip or colcon put them."""

import os
import shutil
import sys
from pathlib import Path


def executable(name):
    """This Python's own comes before a sourced workspace's, which may be an older build."""
    prefixes = [sys.prefix, *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)]
    folders = [
        Path(sys.executable).parent,
        *(Path(prefix, "lib", "mirror_calibration") for prefix in prefixes if prefix),
        *os.get_exec_path(),
    ]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    assert found, f"{name} is not installed: run `make setup`, or `colcon build` and source it"
    return Path(found)
