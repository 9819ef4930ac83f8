"""The `target`, `urdf`, `compare` and `cloud` commands."""

import re
import shutil
import subprocess
from difflib import SequenceMatcher

import numpy as np
import pytest
from support.checks import assert_close, random_poses
from support.data import real

from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.urdf import read_urdf
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.formats import Cloud, ply_bytes, read_ply
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.tracking.tracker import TargetTracker


def store(folder, pose, child="optical", sigma=1e-3):
    save_result(
        folder,
        Result(
            "mirror", "good", transforms=[Transform("base_link", child, pose, sigma**2 * np.eye(6))]
        ),
        {},
    )
    return folder


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm (poppler-utils)")
@pytest.mark.parametrize("kind", ["charuco", "chessboard", "markers"])
def test_the_print_is_true_to_scale_and_to_its_yaml(run, tmp_path, kind):
    assert run("target", "--type", kind, "--out", tmp_path)[0] == 0
    subprocess.run(
        [
            "pdftoppm",
            "-r",
            "127",
            "-gray",
            "-singlefile",
            tmp_path / "target.pdf",
            tmp_path / "page",
        ],
        check=True,
    )
    page, target = read_photo(tmp_path / "page.pgm"), read_target(tmp_path / "target.yaml")
    height, width = page.shape
    found = TargetTracker(
        Camera(width, height, 2000, 2000, width / 2, height / 2), target, 0
    ).detect(page)
    assert len(found) == len(target.points)
    offsets = found.pixels / 5000 - np.array([target.points[name][:2] for name in found.features])
    assert np.ptp(offsets, axis=0).max() < 0.0003


def test_target_keeps_a_measured_pose_and_refuses_mistakes(run, tmp_path):
    run("target", "--out", tmp_path)
    with (tmp_path / "target.yaml").open("a") as file:
        file.write("pose: {xyz: [1, 2, 3]}\n")
    assert run("target", "--out", tmp_path)[0] == 0
    for words, cause in (
        (["--square", 0.02], "another target"),
        (["--square", 25], "sizes are in metres"),
        (["--type", "chessboard", "--squares", 9, 7], "upside down"),
    ):
        status, _, complaint = run("target", "--out", tmp_path, *words)
        assert (status, cause in complaint) == (2, True)
    assert read_target(tmp_path / "target.yaml").pose.xyz.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "link", "joint"),
    [
        ("stretch_se3.urdf", "camera_color_optical_frame", "camera_joint"),
        ("pr2.urdf", "wide_stereo_optical_frame", "wide_stereo_frame_joint"),
    ],
)
def test_urdf_changes_one_origin_and_puts_the_camera_in_place(
    run, tmp_path, rng, name, link, joint
):
    original, wanted = real(f"ros/urdf/{name}"), random_poses(rng)
    words = [
        "urdf",
        "--result",
        store(tmp_path, wanted, link),
        "--urdf",
        original,
        "--out",
        tmp_path / "new.urdf",
    ]
    status, _, complaint = run(*words)
    assert status == 2
    positions = {
        moving: rng.uniform(0, 0.3) for moving in re.findall(r"--position (\w+)=", complaint)
    }
    status, printed, _ = run(
        *words, *(f"--position={moving}={value}" for moving, value in positions.items())
    )
    assert status == 0
    assert f"In joint {joint} " in printed

    lines = [path.read_bytes().split(b"\n") for path in (original, tmp_path / "new.urdf")]
    changes = [
        change for change in SequenceMatcher(None, *lines).get_opcodes() if change[0] != "equal"
    ]
    assert [(end - start) for _, start, end, _, _ in changes] == [1]
    edited, pose = read_urdf(tmp_path / "new.urdf"), Pose.identity()
    for each in edited.chain(link)[: len(edited.chain(link)) - len(edited.chain("base_link"))]:
        pose = each.pose(positions.get(each.name, 0)) @ pose
    assert_close(pose, wanted, 0.01, 0.001)


def test_xacro_gets_the_line_printed(run, tmp_path):
    text = real("ros/urdf/turtlebot3_waffle_pi.urdf")
    camera = Pose.from_rpy([0.08, 0, 0.1], [-np.pi / 2, 0, -np.pi / 2])
    status, printed, _ = run(
        "urdf",
        "--result",
        store(tmp_path, camera, "camera_rgb_optical_frame"),
        "--urdf",
        text,
        "--out",
        tmp_path / "new",
    )
    assert status == 0
    assert "camera_joint" in printed
    assert '<origin xyz="0.07698' in printed
    assert not (tmp_path / "new").exists()


def test_urdf_without_an_origin_or_an_optical_frame(run, tmp_path):
    joint = '<robot><joint name="j" type="fixed">%s<parent link="base_link"/>'
    joint += '<child link="cam"/></joint></robot>'
    (tmp_path / "a.urdf").write_text(joint % "")
    words = [
        "urdf",
        "--result",
        store(tmp_path, Pose.from_rpy([1, 0, 0], [0, 0, 0])),
        "--urdf",
        tmp_path / "a.urdf",
    ]
    assert run(*words)[0] == 2
    assert (
        run(
            *words,
            "--link",
            "cam",
            "--optical-in-link",
            0.25,
            0,
            0,
            0,
            0,
            0,
            "--out",
            tmp_path / "b.urdf",
        )[0]
        == 0
    )
    assert (
        (tmp_path / "b.urdf").read_text()
        == joint % '<origin xyz="0.750000 0.000000 0.000000" rpy="0.000000 0.000000 0.000000"/>'
    )


@pytest.mark.parametrize(
    ("shift", "status", "words"), [(0.003, 0, "no sign of movement"), (0.01, 1, "MOVED by 10.0 mm")]
)
def test_compare(run, tmp_path, rng, shift, status, words):
    pose = random_poses(rng)
    found = run(
        "compare",
        store(tmp_path / "a", pose),
        store(tmp_path / "b", pose.perturbed(shift * np.eye(6)[0])),
        "--check",
    )
    assert (found[0], words in found[1]) == (status, True)
    assert run("compare", tmp_path / "a", store(tmp_path / "c", pose, "other"))[0] == 2


def test_a_scan_of_any_scale_comes_into_the_base_frame(run, scene_folder, tmp_path, rng):
    target, scan_T_base = read_target(scene_folder / "target.yaml"), random_poses(rng)
    box = rng.uniform([-0.2, -0.15, 0.05], [0.17, 0.15, 0.5], (5000, 3))
    (tmp_path / "scan.ply").write_bytes(
        ply_bytes(Cloud(37 * scan_T_base.apply(box), np.zeros((5000, 3), np.uint8)), "scan")
    )
    picked = {
        name: 37 * (scan_T_base @ target.pose).apply(target.points[name])
        for name in ("0", "8", "53")
    }
    (tmp_path / "p.csv").write_text(
        "feature,x,y,z\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in picked.items())
    )
    inputs = (
        "--ply",
        tmp_path / "scan.ply",
        "--picked",
        tmp_path / "p.csv",
        "--target",
        scene_folder / "target.yaml",
    )
    status, printed, _ = run("cloud", *inputs, "--out", tmp_path)
    assert (status, "one side" in printed) == (0, False)
    np.testing.assert_allclose(read_ply(tmp_path / "cloud_in_base.ply").points, box, atol=1e-5)
    assert (tmp_path / "footprint.yaml").exists()
