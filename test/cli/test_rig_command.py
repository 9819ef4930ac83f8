"""The `rig` command, and what the other commands make of its result."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.bags import BagWriter
from support.checks import assert_close
from support.robot import DRAWING_ERROR, LINK_T_OPTICAL, MAST, urdf_text
from support.seeds import generator, seed

from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.text import write_files
from mirror_calibration.formats.urdf import read_urdf
from mirror_calibration.mirror.cli.rig_simulate import pictures
from mirror_calibration.mirror.report.rig import rig_files
from mirror_calibration.mirror.simulation.rig import fanned_rig, front_and_rear
from mirror_calibration.model.observations import Observations
from mirror_calibration.report.mounting import Robot


@pytest.fixture(scope="module")
def scene():
    return fanned_rig(generator(), 12)


@pytest.fixture
def rig(scene):
    return scene.observe(generator(1), 0.1)


def write(folder, rig):
    write_files({folder / name: text for name, text in rig_files(rig).items()})
    return folder / "rig.yaml"


def edit(file, change):
    content = yaml.safe_load(file.read_text())
    change(content)
    file.write_text(yaml.safe_dump(content, sort_keys=False))


def solve(run, file, *flags):
    status, out, errors = run(
        "rig", "--rig", file, "--out", file.parent / "out", "--no-report", *flags
    )
    assert status == 0, out + errors
    return read_result(file.parent / "out")


def test_a_simulated_rig_solves_again_from_its_result_folder(run, tmp_path, monkeypatch):
    flags = "--no-images", "--views", 12, "--noise", 0.1, "--seed", seed()
    status, out, _ = run("simulate", "rig", "--out", tmp_path / "my rig", *flags)
    status, out, _ = run(*shlex.split(out.splitlines()[-1])[1:])
    folder = tmp_path / "my rig/result"
    result = read_result(folder)
    assert (status, result.method, result.verdict) == (0, "rig", "good")
    assert "left to right: " in out
    assert "Between cameras" in (folder / "report.html").read_text()
    for found, true in zip(
        result.transforms, read_result(folder.parent / "truth.yaml").transforms, strict=True
    ):
        assert (found.parent, found.child) == (true.parent, true.child)
        assert_close(found.pose, true.pose, 6, 0.5)
        refined = read_camera(folder / f"camera_refined_{found.child}.yaml")
        assert refined != read_camera(folder / "cameras/1_left.yaml")
    (pair,) = result.details["pairs"]
    assert (pair["parent"], pair["child"], len(pair["covariance"])) == ("left", "right", 36)

    monkeypatch.chdir(folder)
    assert run(*shlex.split(result.details["solve_again"])[1:], "--no-report")[0] == 0
    for found, again in zip(
        result.transforms, read_result(folder / "again").transforms, strict=True
    ):
        assert_close(found.pose, again.pose, 1e-3, 1e-4)


def test_one_table_may_hold_every_camera(run, tmp_path, rig):
    file = write(tmp_path, rig)
    apart = solve(run, file, "--ideal")
    assert not list((tmp_path / "out").glob("camera_refined*"))
    parts = [replace(r.rows, camera=np.full(len(r.rows), r.camera)) for r in rig.recordings]
    (tmp_path / "all.csv").write_text(observations_text(Observations.concatenate(parts)))
    edit(file, lambda content: [r.update(observations="all.csv") for r in content["recordings"]])
    assert_close(
        solve(run, file, "--ideal").transforms[1].pose, apart.transforms[1].pose, 1e-3, 1e-4
    )


def test_with_nothing_connected_it_fails_and_names_the_cameras(run, tmp_path, rig):
    unposed = {"board": replace(rig.targets["board"], pose=None)}
    file = write(tmp_path, replace(rig, targets=unposed, recordings=rig.recordings[:1]))
    status, out, _ = run("rig", "--rig", file, "--out", tmp_path / "out", "--no-report")
    assert (status, read_result(tmp_path / "out").transforms) == (3, [])
    assert "connects left" in out
    assert "connects right" in out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"camera": "lefy"}, "recording 1: camera: unknown 'lefy'; did you mean 'left'?"),
        ({"mirror": 1}, "did you mean 'mirrors'?"),
        ({"mirrors": -1}, "mirrors: must be from 0 to 8"),
        ({"mirrors": 2}, "recording 1 (left, board): image 'view_000' has the placement"),
        ({"video": "a.mp4"}, "give exactly one of"),
        ({"observations": None}, "give exactly one of"),
        ({"observations": "nowhere.csv"}, "nowhere.csv: no such file"),
        ({"observations": None, "topic": "/image"}, "recorded live, by rig.launch.xml"),
        ({"image_topic": "/image"}, "image_topic is for a bag"),
    ],
)
def test_a_wrong_recording_is_refused_by_name(run, tmp_path, rig, change, message):
    file = write(tmp_path, rig)
    edit(file, lambda content: content["recordings"][0].update(change))
    status, _, errors = run("rig", "--rig", file, "--out", tmp_path / "out")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


def robot_urdf(scene, housing):
    """Each camera is a little off. In one `housing`, both hang from the same link."""
    left, right = (s.base_T_camera for s in scene.scenes.values())
    left, right = left.perturbed(DRAWING_ERROR), right.perturbed(-DRAWING_ERROR)
    link = left @ LINK_T_OPTICAL.inverse()
    edges = [
        ("base_link", "mast", MAST),
        ("mast", "camera_link", MAST.inverse() @ link),
        ("camera_link", "camera_left_optical", LINK_T_OPTICAL),
    ]
    parent, pose = ("camera_link", link) if housing else ("mast", MAST)
    return urdf_text([*edges, (parent, "camera_right_optical", pose.inverse() @ right)])


@pytest.mark.parametrize("housing", [False, True])
@pytest.mark.parametrize("posed", [False, True])
def test_every_camera_goes_into_one_copy_of_the_urdf(run, tmp_path, scene, rig, housing, posed):
    urdf, copy = tmp_path / "robot.urdf", tmp_path / "copy.urdf"
    urdf.write_text(robot_urdf(scene, housing))
    target = replace(rig.targets["board"], **({} if posed else {"pose": None}))
    rig, frames = (
        replace(rig, targets={"board": target}),
        {n: f"camera_{n}_optical" for n in rig.cameras},
    )
    result = solve(run, write(tmp_path, rig))
    command = "urdf", "--result", tmp_path / "out", "--urdf", urdf, "--out", copy
    assert "--link left=LINK" in run(*command)[2]
    for _ in range(2):  # it may replace its own copy
        status, printed, errors = run(*command, *(f"--link={n}={f}" for n, f in frames.items()))
        assert status == 0, errors
    tree = Robot(urdf=read_urdf(copy)).frames()
    for t in result.transforms:
        assert_close(
            tree.lookup(frames.get(t.parent, t.parent), frames[t.child]), t.pose, 0.01, 1e-3
        )

    file = write(tmp_path, replace(rig, frames=frames))
    out = run("rig", "--rig", file, "--urdf", urdf, "--out", tmp_path / "out", "--no-report")[1]
    origins = [line for line in printed.splitlines() if "<origin" in line]
    assert len(origins) == len(result.transforms)
    assert all(line in out for line in origins)


def test_a_targets_pose_may_be_given_against_a_link(run, tmp_path, scene, rig):
    (tmp_path / "robot.urdf").write_text(robot_urdf(scene, housing=False))
    board = rig.targets["board"]
    on_mast = replace(board, pose=MAST.inverse() @ board.pose, pose_frame="mast")
    file = write(tmp_path, replace(rig, targets={"board": on_mast}))
    assert "given in 'mast'" in run("rig", "--rig", file, "--out", tmp_path / "out")[2]
    result = solve(run, file, "--urdf", tmp_path / "robot.urdf")
    assert_close(result.transforms[0].pose, scene.scenes["left"].base_T_camera, 6, 0.5)


@pytest.mark.thorough
def test_photos_and_a_bag_of_a_front_and_a_rear_camera(run, tmp_path, rng):
    from mirror_calibration.formats.image_codecs import png_bytes

    scene = front_and_rear(rng, 12)
    file = write(tmp_path, scene.observe(rng, 0.1))
    with BagWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/rear/camera_info", 1, scene.scenes["rear"].camera)
        for stamp, (name, picture) in enumerate(pictures(scene, rng, 0.7), 1):
            if name.startswith("rear"):
                bag.image("/rear/image_raw", stamp, picture)
            else:
                write_files({tmp_path / name: png_bytes(picture)})

    def change(content):
        content["cameras"]["rear"] = None
        content["recordings"] = [
            {"camera": "front", "images": "front"},
            {"camera": "rear", "mirrors": 0, "bag": "bag"},
        ]

    edit(file, change)
    result = solve(run, file)
    assert [t.child for t in result.transforms] == ["front", "optical"]
    for found, true in zip(result.transforms, scene.truth.transforms, strict=True):
        assert (np.abs(found.pose.minus(true.pose)) < 5 * found.sigma).all()
    again = solve(run, tmp_path / "out/rig.yaml")
    assert again.transforms[1].child == "optical"
    assert_close(again.transforms[1].pose, result.transforms[1].pose, 1e-3, 1e-4)
