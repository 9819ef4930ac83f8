"""The real `ros2 launch`, wherever it is installed and knows this package."""

import os
import shutil
from importlib.util import find_spec

import pytest
from support.data import ROOT

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="ros2 launch is not installed"
)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "launch").glob("*.xml")), ids=lambda path: path.name
)
def test_every_launch_file_loads(ros, path):
    launch = ros.run(["ros2", "launch", "mirror_calibration", path.name, "--show-args"])
    assert launch.popen.wait(60) == 0, launch.output


def test_the_demo_calibrates_and_publish_restores_it(ros, tmp_path):
    command = ["ros2", "launch", "mirror_calibration"]
    demo = ros.run(
        [
            *command,
            "demo.launch.xml",
            f"output_dir:={tmp_path}",
            f"domain:={os.environ['ROS_DOMAIN_ID']}",
        ]
    )
    try:
        tree = ros.static_tree()
        ros.wait(lambda: "base_link" in tree.ancestry("camera_link"), timeout=120)
    finally:
        demo.interrupt()
    publish = ros.run([*command, "publish.launch.xml", f"result:={tmp_path}"])
    try:
        ros.wait(lambda: "Broadcasting base_link -> camera_optical_frame" in publish.output)
    finally:
        publish.interrupt()
