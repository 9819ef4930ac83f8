"""All that version 0.1.0 made public still works. fixtures/released.yaml is the list."""

import inspect
import shlex
from dataclasses import fields, is_dataclass, replace
from importlib import import_module

import numpy as np
import pytest
import yaml
from support.data import ROOT
from support.executables import executable
from support.released import (
    RELEASED,
    RESULTS,
    assert_same_answer,
    copy_of,
    launch_arguments,
    options_in,
)

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.pose import composed_covariance
from mirror_calibration.landmark import Chain, locate
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.motion import MotionOptions, calibrate_from_views
from mirror_calibration.network import FixedCamera, Robot, Site, Survey, calibrate_network

VIEWS = "--camera camera.yaml --target target.yaml --observations observations.csv"
SOLVE_AGAIN = {
    "mirror": f"{VIEWS} --reconstruct --ideal",
    "motion": f"{VIEWS} --odometry odometry.txt --height 0.825 "
    "--focal-sigma 0 --print-sigma 0 --corner-sigma-deg 0 --floor-sigma 0",
    "landmark": f"{VIEWS} --hand-poses hand_poses.csv --camera-pose camera_pose.yaml "
    "--focal-sigma 0 --print-sigma 0 --camera-pose-sigma 0 0",
    "network": "--site site.yaml --poses poses.csv --odometry odometry.csv "
    "--observations observations.csv --ideal",
}


def imported(path):
    module, name = path.rsplit(".", 1)
    return getattr(import_module(f"mirror_calibration.{module}"), name)


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def ruled(result):
    """Landmark's, with the sigma of a target pose that was measured by hand, which it left out."""
    target = with_ruler(read_target(RESULTS["landmark"] / "target.yaml"))
    transforms = []
    for each in result.transforms:
        seen = target.pose.inverse() @ each.pose
        added = composed_covariance(target.pose, target.pose_covariance, seen, 0 * each.covariance)
        transforms.append(replace(each, covariance=each.covariance + added))
    return replace(result, transforms=transforms)


def assert_answer_agrees(result, released):
    """Motion's, which took the equipment as exact: within its sigmas, which may have grown."""
    (now,), (then,) = result.transforms, released.transforms
    assert (now.parent, now.child, now.unobserved) == (then.parent, then.child, then.unobserved)
    assert result.verdict == released.verdict, result.reasons
    assert (np.abs(now.pose.minus(then.pose)) < now.sigma).all()
    assert (now.sigma > 0.8 * then.sigma).all()


def views_in(folder):
    return (
        read_camera(folder / "camera.yaml"),
        read_target(folder / "target.yaml"),
        read_observations(folder / "observations.csv"),
    )


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_arguments_and_fields_keep_their_names_order_and_defaults(path):
    """More may follow them, with defaults."""
    value, text = imported(path), RELEASED["signatures"][path]
    present = dict(inspect.signature(value).parameters)
    by_position = [name for name, each in present.items() if each.kind != each.KEYWORD_ONLY]
    released = text.split(", ") if text else []
    for position, argument in enumerate(released):
        if argument == "*":
            continue
        name, _, default = argument.partition("=")
        parameter = present.pop(name)
        if "*" not in released[:position]:
            assert by_position[position] == name
        if default:
            assert parameter.default is not parameter.empty, name
            assert default in ("...", repr(parameter.default)), name
        if inspect.isclass(value):
            assert is_dataclass(value)
            assert name in [field.name for field in fields(value)]
    assert [name for name, added in present.items() if added.default is added.empty] == []


def test_each_method_exports_its_names():
    for path in (*RELEASED["signatures"], *RELEASED["other_names"]):
        module, name = path.rsplit(".", 1)
        assert imported(path) is not None
        if module in RESULTS:
            assert name in imported(f"{module}.__all__")
    assert imported("network.ROBOT") == "robot"


def test_the_readers_return_the_released_classes_or_raise_input_error(tmp_path):
    camera, target, observations = views_in(RESULTS["motion"])
    result = read_result(RESULTS["motion"] / "result.yaml")
    for value, path in [
        (camera, "geometry.camera.Camera"),
        (target, "model.target.Target"),
        (target.pattern, "model.target.Corner"),
        (observations, "model.observations.Observations"),
        (read_trajectory(RESULTS["motion"] / "odometry.txt"), "model.trajectory.Trajectory"),
        (result, "model.result.Result"),
        (result.transforms[0], "model.result.Transform"),
        (result.transforms[0].pose, "geometry.pose.Pose"),
    ]:
        assert isinstance(value, imported(path))
    for read in (read_camera, read_target, read_observations, read_trajectory, read_result):
        with pytest.raises(InputError):
            read(tmp_path / "absent")


def test_mirror_and_motion_from_python():
    """The answer of 0.1.0 is that of ideal equipment, and the full model's sigmas cover it."""
    views, options = views_in(RESULTS["mirror"]), MirrorOptions(mirrors=1, reconstruct=True)
    mirror = calibrate_mirror(*views, replace(options, ideal=True))
    (full,) = calibrate_mirror(*views, options).result.transforms
    assert (abs(full.pose.minus(mirror.result.transforms[0].pose)) < 2 * full.sigma).all()
    assert isinstance(mirror, imported("mirror.MirrorCalibration"))
    assert_same_answer(mirror.result, read_result(RESULTS["mirror"]))

    odometry = read_trajectory(RESULTS["motion"] / "odometry.txt")
    motion = calibrate_from_views(*views_in(RESULTS["motion"]), odometry, MotionOptions(0.825))
    assert isinstance(motion, imported("motion.MotionCalibration"))
    assert_answer_agrees(motion.result, read_result(RESULTS["motion"]))


def test_landmark_from_python():
    views, mount = views_in(RESULTS["landmark"]), read_result(RESULTS["mirror"]).transforms[0]
    alone, on_a_base = locate(*views), locate(*views, Chain("base_link", mount))
    assert isinstance(alone, imported("landmark.Location"))
    assert len(alone.result.transforms) == 4
    for camera, base in zip(alone.result.transforms, on_a_base.result.transforms, strict=True):
        assert abs((base.pose @ mount.pose).minus(camera.pose)).max() < 1e-9


def test_network_from_python():
    folder = RESULTS["network"]
    released, site = read_result(folder), yaml.safe_load((folder / "site.yaml").read_text())
    cameras = {
        name: FixedCamera(read_camera(folder / entry["camera"]))
        for name, entry in site["cameras"].items()
    }
    observations = read_observations(folder / "observations.csv")
    survey = Survey(
        Site(Robot(read_target(folder / "target.yaml")), cameras),
        read_trajectory(folder / "poses.csv"),
        observations[observations.camera != "robot"],
    )
    calibration = calibrate_network(survey)
    assert isinstance(calibration, imported("network.NetworkCalibration"))
    for now, then in zip(calibration.result.transforms, released.transforms, strict=True):
        assert (abs(now.pose.minus(then.pose)) < 3 * now.sigma).all()  # from a part of its data


def examples_of(flag, values):
    """Words that may follow a flag: one list for each of its choices."""
    if values and values[0].startswith("{"):
        return [[choice] for choice in values[0].strip("{}").split(",")]
    special = {"--dictionary": ["DICT_4X4_50"], "--position": ["pan=0.5"], "--false-share": ["0.1"]}
    if flag in special:
        return [special[flag]]
    if values[-1:] == ["...]"]:
        return [["3"], ["3"] * 6]
    return [["3"] * len(values)]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_flag_is_offered_and_takes_its_values(run, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "1000")
    offered = options_in(run(*command.split(), "--help")[1])
    for flag, text in RELEASED["commands"][command].items():
        values = text.split()
        assert flag in offered
        assert len(offered[flag]) == len(values), flag
        for example in examples_of(flag, values):
            status, _, complaint = run(*command.split(), flag, *example, "--help")
            assert status == 0, complaint


def test_the_executables_and_the_version(run):
    for name in ("mirror-calibration", *(f"{node}_node" for node in RELEASED["nodes"])):
        assert executable(name).is_file()
    assert run("--version")[:2] == (0, f"{import_module('mirror_calibration').__version__}\n")


@pytest.mark.parametrize("name", RELEASED["launch_files"])
def test_every_launch_argument_is_declared_and_used(name):
    path = ROOT / f"launch/{name}.launch.xml"
    declared, released = launch_arguments(path), RELEASED["launch_files"][name]
    for argument, default in released.items():
        assert f"$(var {argument})" in path.read_text()
        # An empty default leaves the choice of a folder to the node.
        left_to_the_node = str(default).startswith("~/.ros/") and declared[argument] == ""
        assert default is None or left_to_the_node or declared[argument] == default, argument
    required = {argument for argument, default in declared.items() if default is None}
    assert all(released.get(argument, "new") is None for argument in required)


@pytest.mark.parametrize("method", RESULTS)
def test_a_result_folder_opens_whole(method):
    result = read_result(RESULTS[method])
    written = yaml.safe_load((RESULTS[method] / "result.yaml").read_text())
    assert (result.method, result.verdict, result.rms_px) == (method, "good", written["rms_px"])
    assert (result.details, result.rejected) == (written["details"], written.get("rejected", {}))
    assert list(result.points) == list(written.get("points", {}))
    for transform, entry in zip(result.transforms, written["transforms"], strict=True):
        assert (transform.parent, transform.child) == (entry["parent"], entry["child"])
        assert transform.image == entry.get("image")
        assert transform.pose.xyz == pytest.approx(entry["xyz"])
        assert transform.pose.quaternion == pytest.approx(entry["quaternion_xyzw"])
        assert transform.covariance.ravel() == pytest.approx(entry["covariance"])


@pytest.mark.parametrize("method", RESULTS)
def test_a_result_folder_solves_again_in_place_and_is_kept(run, tmp_path, monkeypatch, method):
    folder = copy_of(RESULTS[method], tmp_path)
    monkeypatch.chdir(folder)
    status, printed, complaint = run(
        method, *SOLVE_AGAIN[method].split(), "--no-report", "--out", "."
    )
    assert status == 0, complaint
    released = read_result(RESULTS[method])
    assert_same_answer(read_result(folder), ruled(released) if method == "landmark" else released)

    assert "Left your own" not in printed
    assert not (folder / "result_files").exists()
    (earlier,) = (folder / "earlier_results").iterdir()
    assert files_in(earlier) == files_in(RESULTS[method])
    assert set(files_in(earlier)) <= set(files_in(folder))

    before, after = (yaml.safe_load((f / "result.yaml").read_text()) for f in (earlier, folder))
    assert set(before) <= set(after)
    assert set(before["details"]) <= set(after["details"])
    assert run("compare", "--check", earlier, folder)[0] == 0


def test_the_command_in_a_motion_result_repeats_it(run, tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of(RESULTS["motion"], tmp_path))
    released = read_result(RESULTS["motion"])
    words = shlex.split(released.details["solve_again"])[1:]
    assert run(*words, "--no-report")[0] == 0
    assert_answer_agrees(read_result(tmp_path / RESULTS["motion"].name / "again"), released)


@pytest.mark.parametrize(
    ("method", "flags", "frames"),
    [
        ("mirror", "--base-frame body --camera-frame eye", ("body", "eye")),
        ("motion", "--base-frame body --camera-frame eye", ("body", "eye")),
        ("landmark", "--map-frame site --base-frame body", ("site", "body")),
        ("network", "--map-frame site", ("site", "camera_0")),
    ],
)
def test_frames_and_tolerances_reach_the_result(run, tmp_path, monkeypatch, method, flags, frames):
    monkeypatch.chdir(RESULTS[method])
    words = f"{method} {SOLVE_AGAIN[method]} {flags} --position-tolerance 0.0001 --no-report"
    assert run(*words.split(), "--out", tmp_path)[0] == 0
    result = read_result(tmp_path)
    assert (result.transforms[0].parent, result.transforms[0].child) == frames
    assert result.verdict == "weak"
