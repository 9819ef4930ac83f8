"""The `network` command, from files and from bags."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.data import real
from support.motion import DriveWriter
from support.network import (
    SiteBag,
    assert_honest,
    assert_same,
    drive,
    solved,
    without_intrinsics,
    write_folder,
)
from support.seeds import seed

from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.trajectory import read_trajectory, tum_text
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import FixedCamera
from mirror_calibration.network.formats.site import read_site, site_files, survey_files
from mirror_calibration.network.simulation.rendering import NetworkRenderer, with_camera_markers
from mirror_calibration.network.simulation.scene import (
    LENS,
    MARKER,
    POINT,
    Conditions,
    network_scene,
    robot_with,
)
from mirror_calibration.simulation.rendering import with_noise


@pytest.fixture(scope="module")
def small():
    return drive(cameras=2, robot=robot_with(POINT, two_way=True))


@pytest.fixture
def folder(small, tmp_path):
    return write_folder(tmp_path / "in", survey_files(small[1]))


@pytest.fixture
def network(run, tmp_path):
    def call(folder, *more, bag=None):
        files = ["--poses", folder / "poses.csv", "--observations", folder / "observations.csv"]
        inputs = ["--site", folder / "site.yaml", *(["--bag", bag] if bag else files)]
        status, _, error = run("network", *inputs, "--out", tmp_path / "out", "--no-report", *more)
        assert status != 2 or error.count("\n") == 1
        return error if status == 2 else read_result(tmp_path / "out")

    return call


def test_simulate_solve_and_solve_again_from_the_output(run, network, tmp_path):
    out = run(
        "simulate",
        "network",
        "--seed",
        seed(),
        "--cameras",
        2,
        "--delay",
        0.2,
        "--no-images",
        "--out",
        tmp_path / "sim",
    )[1]
    assert run(*shlex.split(out.splitlines()[-1])[1:])[0] == 0
    saved = tmp_path / "sim" / "result"
    result = read_result(saved)
    assert (result.method, result.verdict, result.transforms[0].parent) == (
        "network",
        "good",
        "map",
    )
    assert_same(result, read_result(tmp_path / "sim" / "truth.yaml"), 0.08)
    assert "Correction to the path" in (saved / "report.html").read_text()
    assert_same(result, network(saved, "--odometry", saved / "odometry.csv"))

    truth, before, after = (
        read_trajectory(path).poses.xyz
        for path in (
            tmp_path / "sim" / "true_trajectory.csv",
            saved / "poses.csv",
            saved / "trajectory.csv",
        )
    )
    assert np.abs(after - truth).mean() < 0.7 * np.abs(before - truth).mean()
    assert_same(result, network(saved, "--known", saved / "result.yaml"), 1e-12)


def test_tum_poses_no_image_column_and_no_map(small, folder, network):
    _, survey = small
    rows = [
        line.partition(",")[2] for line in (folder / "observations.csv").read_text().splitlines()
    ]
    files = {"poses.csv": tum_text(survey.poses), "observations.csv": "\n".join(rows)}
    write_folder(folder, files | site_files(replace(survey.site, grid=None)))
    poses, site = replace(survey.poses, covariance=None), replace(survey.site, grid=None)
    assert_same(network(folder), solved(replace(survey, poses=poses, site=site)), 1e-4)


def test_a_failure_exits_3_with_a_result_and_a_report(run, folder):
    lines = (folder / "observations.csv").read_text().splitlines()
    write_folder(folder, {"observations.csv": "\n".join(lines[:4])})
    files = [
        word for name in ("poses", "observations") for word in (f"--{name}", folder / f"{name}.csv")
    ]
    assert run("network", "--site", folder / "site.yaml", *files, "--out", folder / "out")[0] == 3
    assert not read_result(folder / "out").transforms
    assert "seen too little" in (folder / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("site.yaml", "cameras:", "camras:", "did you mean 'cameras'"),
        ("site.yaml", "camera_pose", "camera_pos", "did you mean 'camera_pose'"),
        (
            "site.yaml",
            "{camera: cameras/0",
            "{camrea: cameras/0",
            "'cameras.camera_0.camrea'; did you",
        ),
        ("site.yaml", "0_camera_0.yaml", "gone.yaml", "gone.yaml: no such file"),
        ("site.yaml", "camera_0:", "robot:", "cannot be named 'robot'"),
        (
            "site.yaml",
            "{camera: cameras/0_camera_0.yaml}",
            "",
            "no intrinsics (`camera`) for 'camera_0'",
        ),
        ("site.yaml", "{camera: cameras/", "{marker: 1, camera: cameras/", "both have marker 1"),
        (
            "observations.csv",
            ",camera_1\n",
            ",camera1\n",
            "no camera 'camera1'; did you mean 'camera_1'",
        ),
        ("observations.csv", ",top,", ",tip,", "the target has no feature 'tip'"),
        ("observations.csv", ",camera\n", ",who\n", "the column 'camera' must name"),
        ("observations.csv", ",stamp,", ",when,", "has no stamp"),
    ],
)
def test_bad_input_gets_one_line(folder, network, name, old, new, message):
    write_folder(folder, {name: (folder / name).read_text().replace(old, new)})
    error = network(folder)
    assert message in error
    assert str(folder) in error


def test_the_limit_on_cameras(folder, network):
    names = "".join(f"  c{number}:\n" for number in range(501))
    write_folder(folder, {"site.yaml": "robot: {target: target.yaml}\ncameras:\n" + names})
    assert "from 1 to 500" in network(folder)


def test_a_site_survives_being_saved(small, tmp_path):
    scene = with_camera_markers(small[0])
    odd = FixedCamera(LENS, pose=scene.cameras["camera_0"], covariance=np.eye(6), namespace="/a/b")
    robot = replace(scene.site.robot, covariance=1e-4 * np.eye(6))
    site = replace(
        scene.site, robot=robot, cameras={**scene.site.cameras, "../é 007": odd, "007": odd}
    )
    files = site_files(site)
    again = read_site(write_folder(tmp_path, files) / "site.yaml")
    assert list(again.cameras) == list(site.cameras)
    assert site_files(again).keys() == files.keys()
    assert site_files(again)["site.yaml"] == files["site.yaml"]
    np.testing.assert_allclose(again.robot.covariance, robot.covariance)


def test_a_mounting_with_an_unobserved_height_is_refused(small, folder, network):
    mount = Transform(
        "base_link", "optical", small[0].site.robot.base_T_camera, np.eye(6), unobserved=("z",)
    )
    site = "robot: {target: target.yaml, camera_pose: result.yaml}\ncameras: {hall: }"
    write_folder(
        folder,
        {
            "site.yaml": site,
            "result.yaml": result_text(Result("motion", "good", transforms=[mount])),
        },
    )
    assert "z was not observed" in network(folder)


@pytest.mark.parametrize("form", ["mcap", "ros1"])
def test_a_bag_supplies_all_that_the_site_lacks(small, folder, network, tmp_path, form):
    survey, path = small[1], tmp_path / ("drive.bag" if form == "ros1" else "drive")
    with SiteBag(path, form) as bag:
        bag.survey(survey)
        bag.amcl(
            Trajectory(np.ones(1), survey.poses.poses[:1], survey.poses.covariance[:1]),
            "/initialpose",
        )
        bag.grid(survey.site.grid, "/local_costmap/costmap")
    write_folder(folder, site_files(without_intrinsics(survey.site)))
    assert_same(network(folder, bag=path), solved(survey), 0.01)  # a bag's images are thinned
    assert read_site(tmp_path / "out" / "site.yaml").grid.resolution == survey.site.grid.resolution
    assert_same(network(folder, "--bag", path), solved(survey), 1e-6)


def test_a_bag_may_hold_odometry_only_in_tf(network, tmp_path):
    survey = drive(cameras=2, odometry=True, image_interval=1.0, pose_interval=2.0)[1]
    odometry = Trajectory(survey.odometry.stamps[::10], survey.odometry.poses[::10])
    folder = write_folder(tmp_path / "in", survey_files(survey))
    with DriveWriter(tmp_path / "drive", "mcap") as bag:
        for row, stamp in enumerate(odometry.stamps):
            bag.tf("/tf", stamp, "wheels", "base_footprint", odometry.poses[row])
    frames = ["--odometry-frame", "wheels", "--base-frame", "base_footprint"]
    result = network(folder, "--bag", tmp_path / "drive", *frames)
    assert_same(result, solved(replace(survey, odometry=odometry)), 1e-4)
    assert (tmp_path / "out/odometry.csv").exists()
    assert network(folder, "--bag", tmp_path / "drive").transforms
    assert not (tmp_path / "out/odometry.csv").exists()


@pytest.mark.thorough
def test_the_simulators_images_are_solved_from_their_folders(run, tmp_path):
    scene = tmp_path / "sim"
    printed = run("simulate", "network", "--seed", seed(), "--cameras", 2, "--out", scene)[1]
    words = [*shlex.split(printed.splitlines()[-1])[1:], "--no-report"]
    assert "--images" in words
    assert run(*words)[0] == 0
    result, truth = read_result(scene / "result"), read_result(scene / "truth.yaml")
    for found, true in zip(result.transforms, truth.transforms, strict=True):
        assert (np.abs(found.pose.minus(true.pose)) < MAX_SIGMAS * found.sigma).all()
    assert result.rms_px < 0.5
    assert list(result.details["observers"]) == ["camera_0", "camera_1", "robot"]

    next((scene / "images/camera_0").iterdir()).rename(scene / "images/camera_0/-first.png")
    status, _, error = run(*words)
    assert (status, "-first.png: its name must be its stamp" in error) == (2, True)
    words[words.index("--images") + 1] += "/camera_0"
    assert "needs a folder for each camera" in run(*words)[2]


def test_yaw_in_degrees_is_named(small, folder, network):
    poses = small[1].poses
    rows = np.column_stack([poses.stamps, poses.poses.planar * [1, 1, 180 / np.pi]])
    np.savetxt(folder / "poses.csv", rows, "%.4f", ",", header="stamp,x,y,yaw", comments="")
    outcome = network(folder)
    assert "degrees" in (outcome if isinstance(outcome, str) else outcome.codes)


def test_ambiguous_and_missing_topics_are_listed(small, folder, network, tmp_path):
    survey, path = small[1], tmp_path / "drive"
    with SiteBag(path, "sqlite3") as bag:
        bag.amcl(survey.poses)
        bag.amcl(survey.poses, "/slam/pose")
        for topic in ("/camera_0/image_raw", "/camera_0/image_rect"):
            bag.image(topic, 1.0, np.zeros((2, 2), np.uint8))
    assert "--pose-topic from /amcl_pose, /slam/pose" in network(folder, bag=path)
    error = network(folder, "--pose-topic", "slam/pose", bag=path)
    assert "image_topic in the site from /camera_0/image_raw, /camera_0/image_rect" in error


def test_real_bags_without_a_network_say_what_they_lack(folder, network):
    assert "no observations or images" in network(folder, bag=real("ros/bags/nav2_turtlebot.mcap"))
    assert "no topic holds localisation" in network(
        folder, bag=real("ros/bags/pr2_wide_stereo.bag")
    )


def test_a_bag_of_images_both_ways(rng, network, tmp_path):
    scene = with_camera_markers(network_scene(rng, 1, robot=robot_with(MARKER, two_way=True)))
    survey = scene.record(rng, Conditions(drift=(0.005, 0.002), pose_interval=1.0))
    renderer = NetworkRenderer(scene)
    with SiteBag(tmp_path / "drive", "mcap") as bag:
        bag.amcl(survey.poses)
        for name in scene.site.observers:
            bag.camera_info(f"/site/{name}/camera_info", 1.0, LENS)
            for stamp in np.unique(survey.observations.stamp[survey.observations.camera == name])[
                :24
            ]:
                bag.image(
                    f"/site/{name}/image_raw", stamp, with_noise(renderer.render(name, stamp), rng)
                )
    folder = write_folder(tmp_path / "in", site_files(without_intrinsics(scene.site)))
    result = network(folder, bag=tmp_path / "drive")
    assert_honest(scene, result, 50)
    assert result.details["observers"]["robot"]["sightings"] >= 1  # as many as the tour passes
    assert result.rms_px < 0.5
