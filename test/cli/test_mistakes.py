"""Mistakes that fit the data perfectly, and must still not come out `good`."""

from dataclasses import replace

import pytest

from mirror_calibration.cli import main
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory, tum_text
from mirror_calibration.geometry.pose import Pose

LANDMARK = "landmark --camera {0}/arm/camera.yaml --observations {0}/arm/observations.csv"
MOTION = "motion --unknown-scale --camera-poses {0}/drive/camera_poses.txt"
NETWORK = "network --site {0}/hall/site.yaml --observations {0}/hall/observations.csv"
ARM = " --target {0}/arm/target.yaml --hand-poses {0}/arm/hand_poses.csv"


def in_millimetres(pose):
    return Pose(pose.rotation, pose.xyz * 1000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mistakes")
    for name, words in (
        ("arm", "landmark --arm"),
        ("drive", "motion"),
        ("hall", "network --cameras 3"),
    ):
        assert main(["simulate", *words.split(), "--no-images", "--out", str(folder / name)]) == 0
    for name in ("drive/odometry.csv", "hall/poses.csv"):
        path = read_trajectory(folder / name)
        (folder / f"{name}.mm").write_text(
            tum_text(replace(path, poses=in_millimetres(path.poses)))
        )
    target = read_target(folder / "arm/target.yaml")
    (folder / "mm.yaml").write_text(target_text(replace(target, pose=in_millimetres(target.pose))))
    return folder


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (MOTION + " --odometry {0}/drive/odometry.csv --height 825", "height is 825 m"),
        (MOTION + " --odometry {0}/drive/odometry.csv.mm", "not millimetres"),
        (MOTION + " --odometry {0}/drive/camera_poses.txt", "the odometry's own"),
        (
            "motion --odometry {0}/drive/camera_poses.txt --camera-poses {0}/drive/odometry.csv",
            "swapped",
        ),
        (NETWORK + " --poses {0}/hall/odometry.csv", "outside the map"),
        (NETWORK + " --poses {0}/hall/poses.csv.mm", "not millimetres"),
        (LANDMARK + " --target {0}/mm.yaml", "not in millimetres"),
        (LANDMARK + ARM, "Give --camera-pose"),
        (LANDMARK + ARM + " --camera-pose 50 0 20 0 0 0", "not in millimetres"),
        (LANDMARK + ARM + " --camera-pose {0}/arm/truth.yaml", "is a landmark result"),
    ],
)
def test_the_cause_is_named(run, folder, tmp_path, words, cause):
    _, printed, complaint = run(
        *(word.format(folder) for word in words.split()), "--out", tmp_path, "--no-report"
    )
    assert cause in printed + complaint
    assert ": good" not in printed
