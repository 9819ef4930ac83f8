"""Our own commands in a message, completed so that they can be pasted."""

import re
import shlex
import shutil
import sys
from pathlib import Path

_PROGRAM, _PACKAGE = "mirror-calibration", "mirror_calibration"


def with_result_folder(text: str, folder: Path) -> str:
    """Only the user knows where their URDF is."""
    whole = f"`{_PROGRAM} urdf --result {shlex.quote(str(folder))} --urdf YOUR.urdf"
    return text.replace(f"`{_PROGRAM} urdf", whole)


def as_installed(text: str) -> str:
    """colcon puts a package's programs in `lib/PACKAGE`, which only `ros2 run` searches."""
    by_colcon = Path(sys.argv[0]).parent.parts[-2:] == ("lib", _PACKAGE)
    if not by_colcon or shutil.which(_PROGRAM):
        return text
    return re.sub(rf"(`|^ +)(?={_PROGRAM} )", rf"\1ros2 run {_PACKAGE} ", text, flags=re.MULTILINE)
