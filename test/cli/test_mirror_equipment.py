"""The `mirror` command with no camera file, with a waved mirror, and the intrinsics it writes."""

import shlex
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support.bags import BagWriter
from support.seeds import generator

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import (
    camera_text,
    read_camera,
    read_projection,
    read_sensor,
    uncalibrated_text,
)
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.unlisted import recognised_files
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.simulation.household import household_scene, waved_scene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.scene import PATTERNS

BARREL = Camera(800, 600, 600.0, 600.0, 405.0, 296.0, "plumb_bob", (-0.25, 0.08, 0.0, 0.0, 0.0))
SIZE = ["--image-size", *BARREL.size]
FRAMES, RATE = 14, 5


def write_inputs(folder, scene, rng):
    (folder / "given.yaml").write_text(camera_text(scene.camera))
    (folder / "zeros.yaml").write_text(uncalibrated_text(scene.camera))
    (folder / "board.yaml").write_text(target_text(scene.target))
    (folder / "seen.csv").write_text(observations_text(scene.observe(rng, 0.1)))


def rendered(scene):
    renderer = HouseholdRenderer(scene, exposure=0)
    return [renderer.render(i).clip(0, 255).astype(np.uint8) for i in range(len(scene.names))]


@pytest.fixture
def solve(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: run("mirror", "--target=board.yaml", "--out=out", "--no-report", *words)


@pytest.fixture
def scene(rng, tmp_path):
    scene = household_scene(rng, 25, camera=BARREL, tilt=0.3)
    write_inputs(tmp_path, scene, rng)
    return scene


@pytest.fixture(scope="module")
def video():
    scene = waved_scene(generator(), FRAMES / RATE, RATE, camera=BARREL)
    return scene, rendered(scene)


@pytest.mark.parametrize(
    "words",
    [
        ["--estimate-intrinsics", *SIZE],
        ["--estimate-intrinsics", "--camera=zeros.yaml"],
        ["--camera=given.yaml", "--focal-sigma=0.01", "--glass-thickness=0.003"],
    ],
)
def test_the_intrinsics_are_written_and_the_folder_solves_again(
    solve, run, scene, tmp_path, monkeypatch, words
):
    out = tmp_path / "out"
    assert solve("--observations=seen.csv", *words)[0] == 0
    refined, result = read_camera(out / "camera_refined.yaml"), read_result(out)
    assert refined.focal == pytest.approx(scene.true_camera.focal, rel=0.01)
    assert {"camera.yaml", "camera_refined.yaml"} <= set(recognised_files(out, result))
    if "--estimate-intrinsics" in words:
        with pytest.raises(InputError, match="not calibrated"):
            read_camera(out / "camera.yaml")
    monkeypatch.chdir(out)
    assert run(*shlex.split(result.details["solve_again"])[1:], "--no-report")[0] == 0
    again = read_result(out / "again").transforms[0].pose
    assert np.abs(again.minus(result.transforms[0].pose)).max() < 1e-6


def test_an_ideal_solve_leaves_no_refined_camera_of_an_earlier_one(solve, scene, tmp_path):
    for words, written in (([], True), (["--ideal"], False)):
        solve("--observations=seen.csv", "--camera=given.yaml", *words)
        assert (tmp_path / "out/camera_refined.yaml").exists() == written


def test_a_stereo_camera_keeps_its_rectification_and_projection(solve, scene, tmp_path):
    turn = tuple(rotations.exp(np.array([0.01, 0.02, 0])).ravel().tolist())
    shared = np.array([[550.0, 0, 390, -55], [0, 550, 310, 0], [0, 0, 1, 0]])
    (tmp_path / "right.yaml").write_text(camera_text(replace(BARREL, rectification=turn), shared))
    assert solve("--observations=seen.csv", "--camera=right.yaml", "--camera-frame=right")[0] == 0
    refined = tmp_path / "out/camera_refined.yaml"
    assert read_camera(refined).rectification == pytest.approx(turn)
    assert read_projection(refined) == pytest.approx(shared)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "or pass --estimate-intrinsics"),
        (["--camera=zeros.yaml"], "or pass --estimate-intrinsics"),
        (["--estimate-intrinsics"], "give --image-size"),
        (["--estimate-intrinsics", *SIZE, "--ideal"], "--ideal takes the intrinsics as exact"),
        (["--estimate-intrinsics", "--image-size", 80, 60], "outside the camera's 80x60"),
        (["--camera=given.yaml", *SIZE], "are for --estimate-intrinsics"),
        (["--camera=given.yaml", "--hold-still"], "--observations are all used"),
        (["--camera=given.yaml", "--ideal", "--readout=0.02"], "--readout"),
    ],
)
def test_bad_combinations_are_refused(solve, scene, words, message):
    status, _, error = solve("--observations=seen.csv", *words)
    assert status == 2
    assert message in error


def write_video(kind, scene, images, folder):
    if kind == "images":
        (folder / kind).mkdir()
        for name, image in zip(scene.names, images, strict=True):
            cv2.imwrite(str(folder / kind / f"{name}.png"), image)
    elif kind == "video":
        codec = cv2.VideoWriter_fourcc(*"MJPG")
        writer = cv2.VideoWriter(str(folder / "video.avi"), codec, RATE, BARREL.size, False)
        for image in images:
            writer.write(image)
        writer.release()
        return "--video=video.avi"
    else:
        zeros = SimpleNamespace(matrix=np.zeros((3, 3)), width=0, height=0, model="", distortion=())
        with BagWriter(folder / kind, "mcap") as bag:
            for stamp, image in zip(scene.stamps + 1, images, strict=True):
                bag.camera_info("/camera_info", stamp, zeros)
                bag.image("/image", stamp, image)
    return f"--{kind}={kind}"


@pytest.mark.parametrize("kind", ["images", "video", "bag"])
def test_a_waved_mirror_needs_no_camera_and_gives_a_run_of_frames(
    solve, video, rng, tmp_path, kind
):
    write_inputs(tmp_path, video[0], rng)
    source = write_video(kind, *video, tmp_path)
    assert "--estimate-intrinsics" in solve(source)[2]
    assert solve(source, "--estimate-intrinsics", "--lens-model=rational_polynomial")[0] != 2
    sensor = read_sensor(tmp_path / "out/camera.yaml")
    assert (sensor.size, sensor.model) == (BARREL.size, "rational_polynomial")
    stamps = np.unique(read_observations(tmp_path / "out/observations.csv").stamp)
    assert len(stamps) >= FRAMES - 4
    assert np.median(np.diff(stamps)) == pytest.approx(1 / RATE)


def test_markers_are_tracked_again_once_the_lens_is_known(solve, rng, tmp_path):
    scene = household_scene(rng, 10, camera=BARREL, pattern=PATTERNS["markers"], tilt=0.3)
    write_inputs(tmp_path, scene, rng)
    source = write_video("images", scene, rendered(scene), tmp_path)
    pixels = []
    (tmp_path / "true.yaml").write_text(camera_text(scene.true_camera))
    for camera in ("--estimate-intrinsics", "--camera=true.yaml"):
        assert solve(source, camera)[0] != 2
        seen = read_observations(tmp_path / "out/observations.csv")
        pixels.append(
            dict(zip(zip(seen.image, seen.feature, strict=True), seen.pixel, strict=True))
        )
    apart = [pixels[0][key] - pixels[1][key] for key in pixels[0].keys() & pixels[1].keys()]
    assert np.sqrt(np.square(apart).mean()) < 0.02
