"""The command line: simulated folders, the chain's files, and bags."""

import shlex

import numpy as np
import pytest
from support.checks import assert_close
from support.landmark import SMALL_CAMERA, chi_square, said, write_arm_bag
from support.seeds import generator, seed

from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.robot_poses import read_image_poses
from mirror_calibration.formats.tables import table_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, before, two_squares
from mirror_calibration.model.result import Result, Transform


def simulated(run, folder, *flags):
    """The arguments that `simulate` suggests."""
    status, out, _ = run("simulate", "landmark", *flags, "--seed", seed(), "--out", folder)
    assert status == 0
    return shlex.split(out.splitlines()[-1])[1:]


def again(run, folder, *flags):
    """Solve from what is beside a result."""
    names = [
        "camera.yaml",
        "target.yaml",
        "observations.csv",
        "camera_pose.yaml",
        "hand_poses.csv",
        "odometry.csv",
    ]
    words = [
        word
        for name in names
        if (folder / name).exists()
        for word in ("--" + name.split(".")[0].replace("_", "-"), folder / name)
    ]
    assert run("landmark", *words, *flags, "--no-report", "--out", folder / "again")[0] == 0
    for first, second in zip(
        read_result(folder).transforms, read_result(folder / "again").transforms, strict=True
    ):
        assert (first.child, first.image) == (second.child, second.image)
        assert_close(first.pose, second.pose, 1e-3, 1e-4)
        np.testing.assert_allclose(first.sigma, second.sigma, rtol=1e-3)


@pytest.mark.parametrize(
    "flags", ["--arm", "--type box", "--type corridor", "--type circles --arm"]
)
def test_a_simulated_folder_solves_and_solves_again(run, tmp_path, flags):
    words = simulated(run, tmp_path, "--views", 2, *flags.split())
    assert run(*words, *["--no-report"] * (flags != "--arm"))[0] == 0
    result, truth = read_result(tmp_path / "result"), read_result(tmp_path / "truth.yaml")
    assert result.verdict == "good"
    for found, true in zip(result.transforms, truth.transforms, strict=True):
        assert (found.parent, found.child, found.image) == (true.parent, true.child, true.image)
        assert chi_square(found, true.pose) < 25
    assert (tmp_path / "result" / "report.html").exists() == (flags == "--arm")
    again(run, tmp_path / "result")


@pytest.fixture
def arm(run, tmp_path):
    return [*simulated(run, tmp_path, "--arm", "--no-images", "--views", 3), "--no-report"]


def test_a_calibration_result_brings_its_covariance_and_its_doubts(run, tmp_path, arm):
    mount = Transform("hand", "camera", HAND_T_CAMERA, np.diag([0.01**2] * 3 + [0] * 3), "weak")
    (tmp_path / "camera_pose.yaml").write_text(
        result_text(Result("mirror", "weak", transforms=[mount]))
    )
    run(*arm)
    alone = read_result(tmp_path / "result").transforms[-1]
    assert (alone.sigma[:3] > 0.01).all()
    run(*arm, "--fuse")
    result = read_result(tmp_path / "result")
    assert said(result, "calibration on the robot is weak")
    # As the hand turns, the views show part of the mount's error.
    assert 0.002 < result.transforms[0].sigma[:3].max() < alone.sigma[:3].max()
    again(run, tmp_path / "result", "--fuse")


def test_hand_poses_by_angles_and_bare_names_with_one_missing(run, tmp_path, arm):
    run(*arm)
    expected = read_result(tmp_path / "result").transforms
    hands = list(read_image_poses(tmp_path / "hand_poses.csv").items())[:2]
    values = np.array([[*pose.xyz, *pose.rpy] for _, pose in hands]).T.tolist()
    columns = dict(zip(["x", "y", "z", "Roll", "Pitch", "Yaw"], values, strict=True))
    text = table_text({"image": [name[:-4] for name, _ in hands], **columns})
    (tmp_path / "hand_poses.csv").write_text(text)
    run(*arm)
    result = read_result(tmp_path / "result")
    assert len(result.transforms) == 2
    assert_close(result.transforms[1].pose, expected[1].pose, 1e-3, 1e-4)
    assert said(result, "view_002.png: No pose. The robot's pose is not known")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("hand_poses.csv", "image,x,y,z\na,0,0,0\n", "needs one rotation"),
        (
            "hand_poses.csv",
            "image,x,y,z,rx,ry,rz\na,0,0,0,0,90,0\n",
            "line 2: angles are in radians",
        ),
        ("hand_poses.csv", "1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n", "go by stamp"),
        ("camera_pose.yaml", "xzy: [0, 0, 0]\n", "xyz"),
        ("camera_pose.yaml", result_text(Result.failed("mirror", "no")), "that calibration failed"),
        ("target.yaml", "type: corner\n", "needs a measured target"),
        (
            "observations.csv",
            "image,feature,u,v\na,nose,1,2\n",
            "no feature is one of the target's",
        ),
    ],
)
def test_bad_input_gets_one_line_naming_the_file(run, tmp_path, arm, name, text, cause):
    (tmp_path / name).write_text(text)
    status, _, error = run(*arm)
    assert (status, error.count("\n")) == (2, 1)
    assert name in error
    assert cause in error


def test_undetermined_data_exit_with_3_and_keep_the_last_answer(run, tmp_path, arm):
    run(*arm)
    rows = (tmp_path / "observations.csv").read_text().splitlines()
    (tmp_path / "observations.csv").write_text("\n".join(rows[:3]))
    assert run(*arm)[0] == 3
    assert not read_result(tmp_path / "result").transforms
    assert read_result(tmp_path / "result" / "last_answer").transforms


@pytest.fixture(scope="module")
def filmed():
    scene = before(two_squares(), generator(), 3, (0.4, 0.5), SMALL_CAMERA).on_an_arm()
    renderer = LandmarkRenderer(scene, seed())
    return scene, [renderer.render(view) for view in range(3)]


@pytest.fixture
def solve(run, tmp_path, filmed):
    scene, images = filmed
    (tmp_path / "target.yaml").write_text(target_text(scene.target))

    def call(*flags, **recording):
        write_arm_bag(tmp_path / "bag", scene, images, **recording)
        known = ["--target", tmp_path / "target.yaml", "--bag", tmp_path / "bag"]
        return run("landmark", *known, *flags, "--no-report", "--out", tmp_path / "out")

    return call


@pytest.mark.parametrize("flags", [[], ["--fuse"]], ids=str)
def test_tf_is_read_at_each_images_stamp(run, solve, tmp_path, filmed, flags):
    assert solve(*flags)[0] == 0
    transforms = read_result(tmp_path / "out").transforms
    assert len(transforms) == (1 if flags else 3)
    for transform in transforms:
        assert transform.child == "base_link"
        assert_close(transform.pose, filmed[0].map_T_base, 2, 0.2)
    again(run, tmp_path / "out", *flags)


def test_a_hand_eye_result_replaces_the_last_link(solve, tmp_path, filmed):
    moved = HAND_T_CAMERA.perturbed(np.array([0, 0, 0.05, 0, 0, 0]))
    mount = Transform("hand", "optical", moved, np.zeros((6, 6)))
    (tmp_path / "mount.yaml").write_text(result_text(Result("mirror", "good", transforms=[mount])))
    solve("--camera-pose", tmp_path / "mount.yaml")
    error = read_result(tmp_path / "out").transforms[0].pose.xyz - filmed[0].map_T_base.xyz
    assert np.linalg.norm(error) == pytest.approx(0.05, abs=0.002)


def test_mixed_clocks_give_no_pose_and_say_why(solve, tmp_path):
    assert solve(tf_offset=1.7e9)[0] == 3
    assert said(read_result(tmp_path / "out"), "use_sim_time")


def test_a_bag_that_loops_keeps_its_images_apart(solve, tmp_path):
    solve(loops=2)
    assert len({t.image for t in read_result(tmp_path / "out").transforms}) == 6


def test_without_the_base_in_tf_the_poses_are_the_cameras(solve, tmp_path, filmed):
    assert "does not connect chassis and optical" in solve("--base-frame", "chassis")[1]
    transform = read_result(tmp_path / "out").transforms[0]
    assert transform.child == "optical"
    assert_close(transform.pose, filmed[0].map_T_camera[0], 2, 0.2)


def test_several_image_topics_are_listed(solve):
    status, _, error = solve(topics=("/left/image", "/right/image"))
    assert status == 2
    assert "--image-topic from /left/image, /right/image" in error
