"""Real data by other people, which is kept beside the project and not in it."""

import os
from pathlib import Path

import pytest

from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.pose import Pose

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("MIRROR_CALIBRATION_DATA") or ROOT.parent / "shared" / "data")
ABSENT = "is absent: set MIRROR_CALIBRATION_DATA, as docs/benchmarks/README.md says"

# Camera-in-target, by plain least squares with pycalib-simple.
MIRROR_REFERENCES = {
    "monitor_chessboard": Pose.from_quaternion(
        [0.48728, -0.01894, -0.06330], [-0.00009, 0.89284, 0.02259, -0.44982]
    ),
    "three_points": Pose.from_quaternion(
        [0.34278, -0.10051, -0.00318], [-0.01417, 0.97320, 0.02404, -0.22826]
    ),
    "gopro_charuco": Pose.from_quaternion(
        [0.347, 0.339, -0.117], [0.0102, 0.9843, -0.1746, -0.0225]
    ),
}


def real(name):
    if not (DATA / name).exists():
        pytest.skip(f"the real data {name} {ABSENT}")
    return DATA / name


def mirror_inputs(name):
    folder = real(f"mirror/{name}")
    return (
        read_camera(folder / "camera.yaml"),
        read_target(folder / "target.yaml"),
        read_observations(folder / "observations.csv"),
    )
