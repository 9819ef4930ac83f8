"""Where a camera is on its robot: a pose for each image, and one pose from a file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.plausibility import incomplete_pose_findings
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.pose_header import QUATERNION, XYZ
from mirror_calibration.formats.pose_table import read_poses
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.tables import table_text
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.given_pose import GivenPose
from mirror_calibration.model.result import Transform
from mirror_calibration.model.trajectory import Trajectory

GIVEN = "given"  # the method of a result that only stores a pose that was given


def read_image_poses(path: Path) -> Mapping[str, Pose] | Trajectory:
    """A table of poses by `image`; or, with no such column, a trajectory by stamp."""
    return read_poses(path, by_image=True)


def image_poses_text(poses: Mapping[str, Pose]) -> str:
    values = np.array([[*pose.xyz, *pose.quaternion] for pose in poses.values()]).reshape(-1, 7)
    columns = dict(zip((*XYZ, *QUATERNION), values.T.tolist(), strict=True))
    return table_text({"image": list(poses), **columns})


def read_pose_file(path: Path) -> Transform:
    """The first transform of a result, or YAML with `xyz` and `rpy`, whose frames have no names."""
    if not path.is_dir():
        with naming(path):
            document = read_document(path)
            if "format" not in document:
                findings = incomplete_pose_findings(document.pose_omissions(), path.name)
                return GivenPose(
                    "", "", document.pose(), np.zeros((6, 6)), "weak" if findings else "good",
                    findings=tuple(findings),
                )  # fmt: skip
    result = read_result(path)
    if not (transforms := result.transforms):
        raise InputError(f"{path}: holds no transform; that calibration failed")
    if transforms[0].image is not None:
        raise InputError(f"{path}: is a landmark result, not a calibration of a fixed camera")
    if result.method == GIVEN and result.reasons:
        return GivenPose(**vars(transforms[0]), findings=tuple(result.findings))
    return transforms[0]
