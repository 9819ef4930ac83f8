"""The parameter that the tracker and the landmark node share."""

from mirror_calibration.formats.documents import Section
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.nodes.ros.base import BaseNode


def rough_pose(node: BaseNode) -> Pose | None:
    six = node.numbers("rough_pose", 6, "the camera in the map, roughly: x y z roll pitch yaw")
    if six is None:
        return None
    return Section({"xyz": six[:3].tolist(), "rpy": six[3:].tolist()}, "rough_pose").pose()
