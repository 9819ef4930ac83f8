import errno
import os
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from support.bags import BagWriter
from support.checks import assert_close
from support.data import MIRROR_REFERENCES, ROOT, real
from support.executables import executable

from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.reflection import plane_through
from mirror_calibration.mirror.formats import read_ply
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import CAMERA, mirror_scene, three_points
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.rendering import with_noise


def pose_in(path):
    return read_result(path).transforms[0].pose


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["monitor_chessboard", "gopro_charuco"])
def test_real_photos(mirror, tmp_path, name):
    folder = real(f"mirror/{name}")
    assert mirror("--images", folder / "images", "--no-report", folder=folder)[0] == 0
    assert_close(pose_in(tmp_path / "out"), MIRROR_REFERENCES[name], 15, 1.5)


def test_rendered_photos_and_solving_again_from_the_folder(mirror, scene_folder, tmp_path):
    out = tmp_path / "out"
    status, printed, _ = mirror("--images", scene_folder / "images")
    assert (status, printed.split(",")[0]) == (0, "mirror: good")
    assert_close(pose_in(out), pose_in(scene_folder / "truth.yaml"), 3, 0.2)
    stored = yaml.safe_load((out / "result.yaml").read_text())
    assert list(stored)[:7] == [
        "format",
        "method",
        "verdict",
        "reasons",
        "rms_px",
        "transforms",
        "points",
    ]
    assert list(stored["transforms"][0]) == [
        "parent",
        "child",
        "verdict",
        "xyz",
        "quaternion_xyzw",
        "covariance",
        "unobserved",
    ]
    assert all(isinstance(value, float) for value in stored["transforms"][0]["covariance"])

    first = pose_in(out)
    assert mirror("--observations", out / "observations.csv", "--no-report", folder=out)[0] == 0
    assert_close(pose_in(out), first, 1e-6, 1e-6)
    assert not (out / "report.html").exists()


def test_two_mirrors_from_rendered_photos(run, mirror, tmp_path):
    assert run("simulate", "mirror", "--mirrors", 2, "--out", tmp_path / "in")[0] == 0
    assert (
        mirror(
            "--images",
            tmp_path / "in/images",
            "--mirrors",
            2,
            "--no-report",
            folder=tmp_path / "in",
        )[0]
        == 0
    )
    assert_close(pose_in(tmp_path / "out"), pose_in(tmp_path / "in/truth.yaml"), 3, 0.2)


@pytest.mark.thorough
def test_reconstruction_from_rendered_photos(run, mirror, tmp_path):
    assert run("simulate", "mirror", "--body", "--views", 6, "--out", tmp_path / "in")[0] == 0
    status, printed, _ = mirror(
        "--images", tmp_path / "in/images", "--reconstruct", "--no-report", folder=tmp_path / "in"
    )
    assert status == 0
    assert "one side only" in printed
    assert_close(pose_in(tmp_path / "out"), pose_in(tmp_path / "in/truth.yaml"), 3, 0.2)
    cloud = read_ply(tmp_path / "out/body.ply")
    off_the_body = np.abs(cloud.points[:, :1] - [0.1, 0.16, 0.17]).min(
        axis=1
    )  # its two panels, and the board
    assert len(cloud.points) > 300
    assert np.median(off_the_body) < 0.001
    assert (off_the_body > 0.02).mean() < 0.01
    assert cloud.colours.std() > 20
    assert (
        len(
            yaml.safe_load(
                yaml.safe_load((tmp_path / "out/footprint.yaml").read_text())["footprint"]
            )
        )
        >= 4
    )


def test_video(mirror, scene_folder, tmp_path):
    video = cv2.VideoWriter(
        str(tmp_path / "v.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 30, CAMERA.size, False
    )
    for file in sorted((scene_folder / "images").iterdir()):
        for _ in range(4):
            video.write(read_photo(file))
    video.release()
    assert mirror("--video", tmp_path / "v.avi", "--no-report")[0] == 0
    assert read_result(tmp_path / "out").details["views"] == 8
    assert_close(pose_in(tmp_path / "out"), pose_in(scene_folder / "truth.yaml"), 3, 0.2)


def test_bag(run, scene_folder, tmp_path):
    with BagWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/cam/camera_info", 1, CAMERA)
        for i, file in enumerate(sorted((scene_folder / "images").iterdir())):
            bag.image("/cam/image_raw", 1 + i, read_photo(file))
    assert (
        run(
            "mirror",
            "--bag",
            tmp_path / "bag",
            "--target",
            scene_folder / "target.yaml",
            "--out",
            tmp_path,
            "--no-report",
        )[0]
        == 0
    )
    assert read_result(tmp_path).transforms[0].child == "optical"
    assert_close(pose_in(tmp_path), pose_in(scene_folder / "truth.yaml"), 3, 0.2)


def test_plain_fiducials_from_seeds(mirror, tmp_path, rng):
    scene = mirror_scene(rng, 1, pattern=three_points(0.15), camera=CAMERA.resized(0.75))
    angles = np.linspace(0, 2 * np.pi, 60)
    normals = np.column_stack([0.17 * np.cos(angles), -0.2 + 0.1 * np.sin(angles), np.ones(60)])
    scene = scene.with_planes(plane_through(normals, np.array([0, 0, 0.28]))[:, None])
    truth, renderer = scene.observe(rng, 0), MirrorRenderer(scene)
    for name, text in input_files(scene.camera, scene.target, truth[:3]).items():
        (tmp_path / name).write_text(text)
    for name, planes in zip(scene.names, scene.planes, strict=True):
        (tmp_path / f"{name}.png").write_bytes(png_bytes(with_noise(renderer.render(planes), rng)))
    assert (
        mirror(
            "--images",
            tmp_path,
            "--seeds",
            tmp_path / "observations.csv",
            "--no-report",
            folder=tmp_path,
        )[0]
        == 0
    )
    assert_close(pose_in(tmp_path / "out"), scene.base_T_camera, 5, 0.5)


def test_no_target_but_one_distance(run, scene_folder, tmp_path):
    inputs = (
        "--camera",
        scene_folder / "camera.yaml",
        "--observations",
        scene_folder / "observations.csv",
    )
    assert run("mirror", *inputs, "--distance", 0, 8, 0.2, "--out", tmp_path)[0] == 0
    points = read_result(tmp_path).points
    assert norm(points["0"] - points["45"]) == pytest.approx(0.125, abs=0.002)


@pytest.mark.parametrize(
    ("option", "content", "cause"),
    [
        ("--camera", None, "no such file"),
        ("--camera", "hello", "expected one YAML document"),
        ("--target", "type: corner", "3 points or more"),
        ("--observations", "image,feature,u,v\na,999,1,2", "'999' is not a point of the target"),
        ("--observations", "image,feature,u,v\na,1,1,2\na,1,3,4", "more than once"),
        ("--observations", "image,feature,u,v\na,1,3000,2", "outside the camera's 1024x768"),
        ("--observations", "image,feature,u,v,placement\na,1,1,2,p\nb,1,1,2,q", "pass --mirrors 2"),
        ("--images", "not a picture", "not a readable image"),
        ("--images", png_bytes(np.zeros((99, 99), np.uint8))[:60], "not a readable image"),
        ("--images", png_bytes(np.zeros((99, 99), np.uint8)), "the image is 99x99"),
        ("--video", "not a video", "not a readable video"),
        ("--bag", "not a bag", "not a bag"),
        ("--out", "a file", "cannot write"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_unusable_input_gets_one_line_and_changes_nothing(
    mirror, scene_folder, tmp_path, option, content, cause
):
    good = "--observations", scene_folder / "observations.csv"
    assert mirror(*good, "--no-report")[0] == 0
    before, bad = contents(tmp_path / "out"), tmp_path / "bad"
    if content is not None:
        bad.write_bytes(content if isinstance(content, bytes) else content.encode())
    status, _, complaint = mirror(
        *(good if option in ("--camera", "--target", "--out") else ()), option, bad
    )
    assert (status, complaint.count("\n")) == (2, 1)
    assert str(bad) in complaint
    assert cause in complaint
    assert contents(tmp_path / "out") == before


def test_a_failed_solve_keeps_the_last_answer(run, mirror, scene_folder, tmp_path):
    assert mirror("--observations", scene_folder / "observations.csv", "--no-report")[0] == 0
    before = contents(tmp_path / "out")
    run("simulate", "mirror", "--motion", "hinged", "--no-images", "--out", tmp_path / "in")
    for _ in range(2):
        assert (
            mirror("--observations", tmp_path / "in/observations.csv", folder=tmp_path / "in")[0]
            == 3
        )
    failed = read_result(tmp_path / "out")
    assert (failed.verdict, failed.transforms) == ("failed", [])
    assert "hinge" in (tmp_path / "out/report.html").read_text()
    assert contents(tmp_path / "out/last_answer") == before


def test_no_target_in_any_image(mirror, scene_folder):
    status, printed, _ = mirror("--images", scene_folder / "images/view_000.png", "--mirrors", 2)
    assert status == 3
    assert "not found in any image" in printed


def test_a_full_disk_leaves_the_earlier_result(mirror, scene_folder, tmp_path, monkeypatch):
    words = "--observations", scene_folder / "observations.csv", "--no-report"
    mirror(*words)
    before, calls = contents(tmp_path / "out"), iter(range(99))

    def full_at_the_third_file(_):
        if next(calls) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full_at_the_third_file)
    status, printed, complaint = mirror(*words, "--base-frame", "other")
    assert (status, "no space left" in complaint, "xyz" in printed) == (2, True, True)
    assert contents(tmp_path / "out") == before


def test_a_closed_pipe_does_not_cost_the_result(scene_folder, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = [f"--{name}={scene_folder / name}.yaml" for name in ("camera", "target")]
    words += [f"--observations={scene_folder}/observations.csv", f"--out={tmp_path}", "--no-report"]
    done = subprocess.run(
        [sys.executable, "-m", "mirror_calibration", "mirror", *words],
        stdout=writing,
        stderr=subprocess.PIPE,
    )
    os.close(writing)
    assert (done.returncode, done.stderr, read_result(tmp_path).verdict) == (0, b"", "good")


def test_names_stay_text_in_the_report(mirror, scene_folder, tmp_path):
    observations = read_observations(scene_folder / "observations.csv")
    names = np.char.add("<script>$\\x{$", observations.image)
    (tmp_path / "o.csv").write_text(observations_text(replace(observations, image=names)[:-52]))
    assert mirror("--observations", tmp_path / "o.csv", "--base-frame", "<b>$^$")[0] == 0
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(text in page for text in ("<script", "<b>", "http"))
    assert (
        page.index("mirror: ") < page.index("1 sigma") < page.index("ruler") < page.index("numpy")
    )


def test_a_format_1_folder_opens_and_solves_again(mirror, tmp_path):
    stored = ROOT / "test/fixtures/format_1"
    result = read_result(stored)
    assert (result.verdict, len(result.points), len(result.rejected)) == ("good", 5, 1)
    assert (
        mirror(
            "--observations",
            stored / "observations.csv",
            "--reconstruct",
            "--ideal",
            "--no-report",
            folder=stored,
        )[0]
        == 0
    )
    assert_close(pose_in(tmp_path / "out"), result.transforms[0].pose, 0.1, 0.01)


@pytest.mark.parametrize(
    "command",
    [["-m", "mirror_calibration"], [str(executable("mirror-calibration"))]],
)
def test_both_spellings_and_bad_arguments(command):
    done = subprocess.run(
        [sys.executable, *command, "mirror", "--mirrors", "0"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "--mirrors" in done.stderr
