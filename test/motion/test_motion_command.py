import shlex
import shutil

import numpy as np
import pytest
from support.checks import assert_close
from support.motion import DriveWriter, assert_found
from support.seeds import seed

from mirror_calibration.cli import main
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.trajectory import planar_text, read_trajectory
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    assert (
        main(
            [
                "simulate",
                "motion",
                "--seed",
                str(seed()),
                "--views",
                "17",
                "--odometry-noise",
                "0.002",
                "--out",
                folder,
            ]
        )
        == 0
    )
    return folder


def truth(folder):
    return read_result(folder / "truth.yaml").transforms[0].pose


def known(folder, odometry="odometry.csv"):
    files = {"--odometry": odometry, "--camera": "camera.yaml", "--target": "target.yaml"}
    return ["motion", *(f"{flag}={folder / name}" for flag, name in files.items())]


def test_photos_to_a_report_and_the_same_answer_again(run, drive, tmp_path, monkeypatch):
    status, out, _ = run(*known(drive), "--images", drive / "images", "--out", tmp_path)
    result = read_result(tmp_path)
    assert (status, result.method, result.transforms[0].unobserved) == (0, "motion", ("z",))
    assert "not broadcast" in out
    assert_found(result, truth(drive), 10, 0.3)
    assert "The running estimate" in (tmp_path / "report.html").read_text()

    monkeypatch.chdir(tmp_path)
    assert run(*shlex.split(result.details["solve_again"])[1:], "--no-report")[0] == 0
    again = read_result(tmp_path / "again").transforms[0].pose
    assert_close(again, result.transforms[0].pose, 1e-3, 1e-4)


def test_photos_without_stamps_pair_with_one_pose_each(run, drive, tmp_path):
    photos, odometry = sorted((drive / "images").iterdir()), read_trajectory(drive / "odometry.csv")
    (tmp_path / "photos").mkdir()
    for number, photo in enumerate(photos):
        shutil.copy(photo, tmp_path / f"photos/stop{number}.png")
    common = ["--images", tmp_path / "photos", "--out", tmp_path / "out", "--no-report"]
    status, _, error = run(*known(drive), *common)
    assert status == 2
    assert "stop0.png has no stamp" in error
    stops = odometry.at(np.array([float(photo.stem) for photo in photos]))
    (tmp_path / "stops.csv").write_text(planar_text(Trajectory(np.arange(17.0), stops)))
    assert run(*known(drive, tmp_path / "stops.csv"), *common)[0] == 0
    assert_found(read_result(tmp_path / "out"), truth(drive), 10, 0.3)


def test_camera_poses_with_a_height(run, drive, tmp_path):
    status, out, _ = run(
        "motion", "--odometry", drive / "odometry.csv", "--camera-poses", drive / "camera_poses.txt",
        "--unknown-scale", "--height", truth(drive).xyz[2], "--out", tmp_path,
    )  # fmt: skip
    assert status == 0
    assert "from the user" in out
    assert not read_result(tmp_path).transforms[0].unobserved
    assert_found(read_result(tmp_path), truth(drive), 10, 0.5)
    assert (tmp_path / "camera_poses.txt").exists()


@pytest.mark.parametrize("source", ["topic", "tf"])
def test_a_bag_gives_camera_odometry_and_height(run, drive, tmp_path, source):
    odometry, lift = read_trajectory(drive / "odometry.csv"), Pose.from_rpy([0, 0, 0.1], [0, 0, 0])
    expected = lift.inverse() @ truth(drive)
    with DriveWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/front/camera_info", 100, read_camera(drive / "camera.yaml"))
        bag.tf("/tf_static", 100, "base_footprint", "base_link", lift)
        bag.tf("/tf_static", 100, "base_link", "optical", Pose(np.eye(3), expected.xyz * [0, 0, 1]))
        for photo in sorted((drive / "images").iterdir()):
            bag.image("/front/image_raw", float(photo.stem), read_photo(photo))
        for topic in ("/odom", "/odom_filtered") if source == "topic" else ():
            bag.odometry(topic, odometry, "base_footprint")
        for index, stamp in enumerate(odometry.stamps if source == "tf" else []):
            bag.tf("/tf", stamp, "odom", "base_footprint", odometry.poses[index])
    words = [
        "motion",
        "--bag",
        tmp_path / "bag",
        "--target",
        drive / "target.yaml",
        "--out",
        tmp_path,
    ]
    if source == "topic":
        status, _, error = run(*words)
        assert status == 2
        assert "--odometry-topic from /odom, /odom_filtered" in error
        words += ["--odometry-topic", "odom"]
    status, out, _ = run(*words, "--no-report")
    (transform,) = read_result(tmp_path).transforms
    assert (status, transform.parent, transform.child) == (0, "base_link", "optical")
    assert "from the existing tf" in out
    assert_close(transform.pose, expected, 10, 0.3)


def test_a_looped_recording_of_the_trackers_observations_counts_once(run, drive, tmp_path):
    views = read_observations(drive / "observations.csv").by_image().values()
    layout = [("u", 0, 8, 1), ("v", 8, 8, 1), ("feature", 16, 2, 8)]
    with DriveWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/camera_info", 100, read_camera(drive / "camera.yaml"))
        bag.odometry("/odom", read_trajectory(drive / "odometry.csv"))
        fields = [bag.make("sensor_msgs/PointField", *field) for field in layout]
        for number, view in enumerate([*views, *views]):
            rows = np.rec.fromarrays([*view.pixel.T, view.feature.astype("S8")])
            shape = (
                1,
                len(rows),
                fields,
                False,
                24,
                rows.nbytes,
                np.frombuffer(rows, np.uint8),
                True,
            )
            cloud = bag.make("sensor_msgs/PointCloud2", bag.header(view.stamp[0]), *shape)
            bag.write("/observations", 100 + number, cloud)
    words = ["--bag", tmp_path / "bag", "--target", drive / "target.yaml", "--out", tmp_path]
    assert run("motion", *words, "--no-report")[0] == 0
    assert len(read_observations(tmp_path / "observations.csv")) == sum(map(len, views))
    assert_found(read_result(tmp_path), truth(drive), 15, 0.5)


def test_a_bag_of_two_trajectories(run, drive, tmp_path):
    with DriveWriter(tmp_path / "bag", "sqlite3") as bag:
        bag.odometry("/odom", read_trajectory(drive / "odometry.csv"), "chassis")
        bag.odometry("/slam", read_trajectory(drive / "camera_poses.txt"), "optical")
    words = ["--bag", tmp_path / "bag", "--camera-poses-topic", "/slam", "--out", tmp_path]
    assert run("motion", *words, "--no-report")[0] == 0
    result = read_result(tmp_path)
    assert (result.transforms[0].parent, result.transforms[0].child) == ("chassis", "optical")
    assert_found(result, truth(drive), 10, 0.5)


def test_mixed_clocks_are_named_and_an_offset_mends_them(run, drive, tmp_path):
    odometry = read_trajectory(drive / "odometry.csv")
    (tmp_path / "wall.csv").write_text(
        planar_text(Trajectory(odometry.stamps + 1.7e9, odometry.poses))
    )
    words = [*known(drive, tmp_path / "wall.csv"), "--observations", drive / "observations.csv"]
    status, _, error = run(*words, "--out", tmp_path)
    assert status == 2
    assert "observations.csv" in error
    assert "different clocks" in error
    assert run(*words, "--time-offset", 1.7e9 + 0.3, "--out", tmp_path, "--no-report")[0] == 0
    assert_found(read_result(tmp_path), truth(drive), 15, 0.5)


def test_a_straight_drive_exits_with_3_and_a_report(run, tmp_path):
    _, out, _ = run(
        "simulate",
        "motion",
        "--seed",
        seed(),
        "--drive",
        "straight",
        "--no-images",
        "--out",
        tmp_path,
    )
    assert run(*shlex.split(out.splitlines()[-1])[1:])[0] == 3
    assert read_result(tmp_path / "result").verdict == "failed"
    assert "Add turns" in (tmp_path / "result/report.html").read_text()


@pytest.mark.parametrize(
    ("rows", "status", "cause"),
    [
        ("image,feature,u,v\nx,a,1,1\n", 2, "has no stamp"),
        ("stamp,feature,u,v\n101,7,1,1\n", 2, "'7' is not in the target"),
        ("stamp,feature,u,v\n101,a,1,1\n", 3, "Too few views"),
    ],
)
def test_unusable_observations(run, drive, tmp_path, rows, status, cause):
    (tmp_path / "seen.csv").write_text(rows)
    words = ["--observations", tmp_path / "seen.csv", "--out", tmp_path, "--no-report"]
    found, out, error = run(*known(drive), *words)
    assert found == status
    assert cause in out + error


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--camera-poses p", "--odometry is required"),
        ("--odometry o --target t", "--target needs"),
        ("--odometry o --target t --images i --unknown-scale", "is for --camera-poses"),
        ("--odometry o --camera-poses p --target-on-floor", "need --target"),
    ],
)
def test_flags_that_do_not_go_together(run, tmp_path, words, cause):
    status, _, error = run("motion", *words.split(), "--out", tmp_path)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
