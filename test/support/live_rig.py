"""A rig whose cameras an outside client plays."""

from itertools import count

import yaml
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from mirror_calibration.formats.text import write_files
from mirror_calibration.mirror.report.rig import rig_files
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    time_message,
)
from support.checks import assert_close
from support.ros import LATCHED

STAMPS = count(100, 0.1)


def header(camera):
    return Header(stamp=time_message(next(STAMPS)), frame_id=f"{camera}_optical")


def write_rig(ros, folder, rig, live=()):
    """The rig's file, in which some cameras are live, and have a `camera_info`."""
    files = rig_files(rig)
    content = yaml.safe_load(files["rig.yaml"])
    for entry in content["recordings"]:
        if (name := entry["camera"]) in live:
            del entry["observations"]
            entry["topic"], content["cameras"][name] = f"{name}/image_raw", None
            info = ros.node.create_publisher(CameraInfo, f"{name}/camera_info", LATCHED)
            info.publish(camera_info_message(rig.cameras[name], header(name)))
    files["rig.yaml"] = yaml.safe_dump(content, sort_keys=False)
    write_files({folder / name: text for name, text in files.items()})
    return folder / "rig.yaml"


def assert_broadcast(ros, tree, result):
    for transform in result.transforms:
        ros.wait(lambda t=transform: t.parent in tree.ancestry(t.child))
        assert_close(tree.lookup(transform.parent, transform.child), transform.pose, 1e-3, 1e-4)
