"""Accuracy, and the honesty of the sigmas, on simulated drives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.data import ROOT, real
from support.network import assert_honest, assert_same, drive, solved, with_rows

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network import FixedCamera, calibrate_network
from mirror_calibration.network.simulation.rendering import with_camera_markers
from mirror_calibration.network.simulation.scene import (
    MARKER,
    POINT,
    Conditions,
    NetworkScene,
    looking,
    network_scene,
    robot_with,
)

EXACT = {"noise": 0, "drift": (0, 0), "stated": False}


@pytest.fixture
def scenes(monkeypatch):
    monkeypatch.syspath_prepend(str(ROOT))
    from benchmarks import network_scenes

    return network_scenes


def test_the_real_layout_of_bonn(scenes, rng):
    real("network/bonn")
    scene = scenes.bonn_scene(rng)
    survey = scene.record(rng, scenes.BONN_CONDITIONS)
    result = solved(survey)
    errors = scene.errors(result)[0]
    distances = np.linalg.norm(errors[:, :3], axis=1)
    assert (len(survey.poses), len(errors), result.verdict) == (1200, 20, "good")
    assert_honest(scene, result, 50)
    # Most of the error is localisation's mean, one draw that all the cameras share. It
    # hardly enters the distances between them.
    by_pnp = np.linalg.norm(scenes.pnp_errors(scene, survey)) / np.sqrt(20)
    places = np.array([transform.pose.xyz for transform in result.transforms])
    between = pdist(places) - pdist(places - errors[:, :3])
    assert np.sqrt(np.mean(between**2)) < by_pnp / 4
    assert np.sqrt(np.mean(distances**2)) < by_pnp / 3


def test_the_papers_case(scenes, rng):
    scene = scenes.paper_scene(rng)
    result = solved(scene.record(rng, scenes.PAPER_CONDITIONS))
    assert_honest(scene, result, 130)
    assert result.details["iterations"] < 50
    assert result.rms_px == pytest.approx(10 * np.sqrt(2), rel=0.1)


@pytest.mark.parametrize("robot", [robot_with(POINT), robot_with(MARKER, two_way=True)])
def test_exact_data_give_the_exact_answer(rng, robot):
    scene = with_camera_markers(network_scene(rng, 2, robot=robot))
    result = solved(scene.record(rng, Conditions(**EXACT)))
    assert result.verdict == "good"
    assert np.abs(scene.errors(result)[0]).max() < 1e-6


def test_cameras_upside_down_on_the_ceiling_level_with_the_target_and_fisheye(rng):
    cameras = {
        "upside down": looking([4, 0.1, 3], [4, 3, 0]) @ Pose.from_planar([0, 0, np.pi]),
        "ceiling": Pose.from_rpy([4, 3.5, 4], [np.pi, 0, 1]),
        "low": looking([0.1, 3, 0.5], [4, 3.5, 0.5]),
    }
    hall = network_scene(rng, 3)
    lens = Camera(960, 600, 400, 400, 480, 300, "equidistant", (0.02, 0, 0, 0))
    scene = NetworkScene.of(cameras, hall.path, grid=hall.site.grid, lens=lens)
    assert_honest(scene, solved(scene.record(rng, Conditions(drift=(0.02, 0.01)))), 70)


@pytest.mark.parametrize(
    "conditions",
    [{}, {"stated": False, "correlation": 0}, {"drift": (0, 0), "stated": False, "noise": 3}],
)
@pytest.mark.thorough
def test_sigmas_match_the_scatter(conditions):
    ratios = []
    for seed in range(10):
        scene, survey = drive(seed, **conditions)
        ratios.append(np.divide(*scene.errors(solved(survey, ideal=True))))
    # A drive's cameras err together, so this has a standard error of about 0.1.
    assert 0.65 < np.sqrt(np.square(ratios).mean()) < 1.4


@pytest.mark.parametrize("stated", [None, 1, 25, 0.04])
def test_the_noise_is_measured_whatever_is_stated(stated):
    scene, survey = drive(cameras=5, noise=2)
    covariance = survey.poses.covariance * stated if stated else None
    result = solved(replace(survey, poses=replace(survey.poses, covariance=covariance)))
    assert_honest(scene, result, 80)
    found = result.details["localisation"]
    assert found["position_sigma"] == pytest.approx(0.05, rel=0.3)
    assert found["correlation"] == pytest.approx(0.9, abs=0.05)
    for observer in result.details["observers"].values():
        assert observer["noise_px"] == pytest.approx(2, rel=0.25)


def test_false_sightings_and_a_spell_of_lost_localisation_are_rejected():
    scene, survey = drive(false_share=0.15)
    planar = survey.poses.poses.planar
    planar[100:115] += [2, 1, 0.3]
    result = solved(replace(survey, poses=replace(survey.poses, poses=Pose.from_planar(planar))))
    assert_honest(scene, result, 80)
    assert result.rms_px < 1.5
    assert 0.12 < 1 - result.residuals.kept.mean() < 0.25


@pytest.mark.parametrize("odometry", [False, True])
@pytest.mark.thorough
def test_delays_are_found(odometry):
    delays = {"camera_0": 0.4, "camera_1": 0.08, "camera_2": 0.0, "robot": 0.15}
    robot = robot_with(POINT, two_way=True)
    scene, survey = drive(robot=robot, delays=delays, image_interval=0.3, odometry=odometry)
    result = solved(survey)
    assert_honest(scene, result, 80)
    found = result.details["observers"]
    for name, delay in delays.items():
        assert abs(found[name]["delay"] - delay) < 4 * found[name]["delay_sigma"]
        assert found[name]["delay_sigma"] < 0.02
    for name in ("camera_0", "camera_1"):  # seeing the robot together ties them far more closely
        apart = found[name]["delay"] - found["camera_2"]["delay"]
        assert apart == pytest.approx(delays[name], abs=0.01)
    assert solved(survey, estimate_delays=False).rms_px > 3 * result.rms_px


def test_dense_poses_with_more_noise_than_motion_keep_the_scale(rng):
    scene = network_scene(rng, 3, seconds=200)
    conditions = Conditions(
        noise=5, drift=(0.1, 0.05), correlation=0, stated=False, pose_interval=0.1
    )
    assert_honest(scene, solved(scene.record(rng, conditions), ideal=True), 25)
    assert_honest(scene, solved(scene.record(rng, conditions)), 50)


def test_a_delay_that_shows_only_between_two_observers(rng):
    """One drive gives it to about 6 ms, and one in ten does not show it."""
    apart = []
    for _ in range(7):
        scene = network_scene(rng, 1, robot=robot_with(MARKER, two_way=True), seconds=150)
        survey = scene.record(rng, Conditions(noise=0.3, delays={"camera_0": 0.05}))
        result = solved(survey, ideal=True)
        assert_honest(scene, result, 50)
        found = result.details["observers"]
        apart.append(found["camera_0"]["delay"] - found["robot"]["delay"])
        assert min(observer["delay_sigma"] for observer in found.values()) > 0.05 / 3
    assert np.median(apart) == pytest.approx(0.05, abs=0.01)


def test_no_delay_is_invented():
    assert {o["delay"] for o in solved(drive()[1]).details["observers"].values()} == {0}


def test_known_cameras_recover_the_path():
    scene, survey = drive(drift=(0.15, 0.05))
    known = {n: replace(c, pose=scene.cameras[n]) for n, c in scene.site.cameras.items()}
    calibration = calibrate_network(replace(survey, site=replace(scene.site, cameras=known)))
    assert np.abs(scene.errors(calibration.result)[0]).max() < 1e-12
    truth = scene.path.at(survey.poses.stamps).xyz
    before, after = (
        np.linalg.norm(p.poses.xyz - truth, axis=1) for p in (survey.poses, calibration.trajectory)
    )
    assert np.median(after) < 0.1 * np.median(before)


def test_one_known_camera_anchors_the_others():
    scene, survey = drive()
    first = FixedCamera(scene.site.lenses[0], pose=scene.cameras["camera_0"])
    site = replace(scene.site, cameras={**scene.site.cameras, "camera_0": first})
    errors = scene.errors(solved(replace(survey, site=site), ideal=True))[0]
    assert np.abs(errors).max() < 0.01


def test_the_doubt_in_the_robots_mountings_reaches_the_cameras():
    scene, survey = drive(robot=robot_with(POINT, two_way=True), **EXACT | {"noise": 1})

    def sigmas(**changes):
        site = replace(scene.site, robot=replace(scene.site.robot, **changes))
        return scene.errors(solved(replace(survey, site=site), ideal=True))[1]

    plain = sigmas()
    target = replace(POINT, pose_sigma=np.array([0, 0, 0.03, 0, 0, 0]))
    both = sigmas(target=target, covariance=np.diag([0, 0, 0.03, 0, 0, 0]) ** 2)
    assert plain[:, 2].max() < 0.004
    # Raising both would raise each camera unseen, and two measurements of 30 mm leave 21.
    assert both[:, 2] == pytest.approx(0.03 / np.sqrt(2), rel=0.1)


def test_the_order_of_rows_and_the_image_names_do_not_matter(rng):
    survey = drive(robot=robot_with(MARKER), cameras=2)[1]
    mixed = with_rows(survey, rng.permutation(len(survey.observations)))
    shared = replace(mixed.observations, image=mixed.observations.stamp.astype(str))
    assert_same(solved(survey), solved(replace(mixed, observations=shared)), 1e-12)
