"""Where a camera is on its robot: a pose for each image, and one pose from a file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.tables import MOST_BYTES, parse_table, table_text
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Transform
from mirror_calibration.model.trajectory import Trajectory

_XYZ, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_RPY, _VECTOR = ("roll", "pitch", "yaw"), ("rx", "ry", "rz")


def read_image_poses(path: Path) -> dict[str, Pose] | Trajectory:
    """CSV with `image,x,y,z` and a rotation; or, with no such column, a trajectory by stamp."""
    with naming(path):
        text = read_text(path, MOST_BYTES)
    if not re.search(r"(?im)(^|[,;\t|])[ \"#]*image[ \"]*([,;\t|]|$)", text[:10_000]):
        return read_trajectory(path)
    with naming(path):
        table = parse_table(text, ("image", *_XYZ), (*_QUATERNION, *_RPY, *_VECTOR))
        forms = [form for form in (_QUATERNION, _RPY, _VECTOR) if set(form) <= set(table.columns)]
        if len(forms) != 1:
            raise InputError("needs one rotation: qx,qy,qz,qw or roll,pitch,yaw or rx,ry,rz")
        xyz, turns = (np.column_stack([table.numbers(c) for c in cs]) for cs in (_XYZ, forms[0]))
        if forms[0] == _QUATERNION:
            wrong, cause = np.abs(norm(turns) - 1) > 0.01, "the quaternion's length is not 1"
        else:
            wrong, cause = np.abs(turns).max(axis=1) > 2 * np.pi + 0.01, "angles are in radians"
        if wrong.any():
            raise InputError(f"line {table.lines[int(wrong.argmax())]}: {cause}")
        images = table.texts("image", required=True)
        if len(set(images)) < len(images):
            raise InputError(f"image {max(images, key=images.count)!r} is there twice")
    poses = {
        _QUATERNION: Pose.from_quaternion, _RPY: Pose.from_rpy, _VECTOR: Pose.from_rotation_vector
    }[forms[0]](xyz, turns)  # fmt: skip
    return {image: poses[row] for row, image in enumerate(images)}


def image_poses_text(poses: Mapping[str, Pose]) -> str:
    values = np.array([[*pose.xyz, *pose.quaternion] for pose in poses.values()]).reshape(-1, 7)
    columns = dict(zip((*_XYZ, *_QUATERNION), values.T.tolist(), strict=True))
    return table_text({"image": list(poses), **columns})


def read_pose_file(path: Path) -> Transform:
    """The first transform of a result, or YAML with `xyz` and `rpy`, whose frames have no names."""
    if not path.is_dir():
        with naming(path):
            document = read_document(path)
            if "format" not in document:
                return Transform("", "", document.pose(), np.zeros((6, 6)))
    if not (transforms := read_result(path).transforms):
        raise InputError(f"{path}: holds no transform; that calibration failed")
    if transforms[0].image is not None:
        raise InputError(f"{path}: is a landmark result, not a calibration of a fixed camera")
    return transforms[0]
