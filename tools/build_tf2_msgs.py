"""Build tools/tf2_msgs into the running virtual environment, beside the ROS wheels."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

UPSTREAM_HASH = "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"
PREFIX = Path(sys.prefix)


def drop_foreign_include_folders() -> None:
    """The wheels name folders of the machine that built them, which CMake refuses."""
    for path in PREFIX.glob("share/*/cmake/export_*_pyExport.cmake"):
        path.write_text(re.sub(r'/opt/python/[^";]*;?', "", path.read_text()))


def build() -> None:
    env = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    source = Path(__file__).resolve().parent / "tf2_msgs"
    with tempfile.TemporaryDirectory() as folder:
        configure = [
            *("-S", str(source), "-B", folder),
            f"-DCMAKE_INSTALL_PREFIX={PREFIX}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        ]
        for step in (configure, ["--build", folder, "-j", "4"], ["--install", folder]):
            done = subprocess.run(["cmake", *step], env=env, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"building tf2_msgs failed:\n{done.stdout}{done.stderr}")


def check_type_hash() -> None:
    description = json.loads((PREFIX / "share/tf2_msgs/msg/TFMessage.json").read_text())
    hashes = {entry["type_name"]: entry["hash_string"] for entry in description["type_hashes"]}
    if hashes["tf2_msgs/msg/TFMessage"] != UPSTREAM_HASH:
        sys.exit("tf2_msgs/msg/TFMessage differs from upstream's on the wire")


if __name__ == "__main__":
    if not (PREFIX / "share/tf2_msgs/msg/TFMessage.json").exists():
        if not shutil.which("c++"):
            sys.exit("building tf2_msgs needs a C++ compiler: apt install g++ python3-dev")
        drop_foreign_include_folders()
        build()
    check_type_hash()
