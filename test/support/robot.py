"""A robot that already has its camera in its URDF."""

import re

import numpy as np

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL

MAST = Pose.from_rpy([0.1, 0, 0.3], [0, 0, 0.4])
LINK_T_OPTICAL = Pose.from_rpy([0, 0.015, 0], [0, 0, 0]) @ BODY_T_OPTICAL
DRAWING_ERROR = np.array([0.006, -0.008, 0, 0, 0, np.radians(2)])


def camera_joint(base_T_optical):
    return MAST.inverse() @ base_T_optical @ LINK_T_OPTICAL.inverse()


def edges(base_T_optical, optical="camera_rgb_optical_frame"):
    """(parent, child, pose), with the camera 10 mm and 2 degrees from where it is."""
    return [
        ("base_link", "mast", MAST),
        ("mast", "camera_link", camera_joint(base_T_optical.perturbed(DRAWING_ERROR))),
        *([("camera_link", optical, LINK_T_OPTICAL)] if optical else []),
    ]


def urdf_text(edges, moving=()):
    def joint(parent, child, pose):
        xyz, rpy = (" ".join(map(repr, values.tolist())) for values in (pose.xyz, pose.rpy))
        kind = "revolute" if child in moving else "fixed"
        return (
            f'<joint name="{child.removesuffix("_link")}_joint" type="{kind}">'
            f'<parent link="{parent}"/><child link="{child}"/>'
            f'<origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="0 0 1"/></joint>\n'
        )

    return f'<robot name="r">\n{"".join(joint(*edge) for edge in edges)}</robot>'


def only_origin(text):
    """The one origin that a summary, a log or a report offers."""
    found = set(re.findall(r'<origin xyz="([^"]*)" rpy="([^"]*)"', text))
    assert len(found) == 1, text
    return Pose.from_rpy(*([float(word) for word in part.split()] for part in found.pop()))
