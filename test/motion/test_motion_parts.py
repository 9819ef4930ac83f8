"""Derivatives, the closed forms on exact data, and what is collected."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_close, assert_jacobians
from support.motion_paper import paper_trial

from mirror_calibration.estimation.problem import Poses, Vectors
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.measurement.odometry import Odometry, corrections_prior
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import collection
from mirror_calibration.motion.bundle import odometry_term
from mirror_calibration.motion.floor import floor_term
from mirror_calibration.motion.hand_eye import step_term
from mirror_calibration.motion.options import MAX_VIEWS
from mirror_calibration.motion.recursive import DriveProgress, rank_order
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene, roaming_scene
from mirror_calibration.motion.views import scene_views
from mirror_calibration.sources import odometry as odometry_log

CORRECTIONS = Vectors(np.array([[1.05, 0.9, 0.1, 0.3, 0.013]]))


def views_of(scene, observations):
    return scene_views(
        scene.camera, scene.target, observations, scene.bases.at(scene.stamps).rpy[:, 2]
    )


@pytest.mark.parametrize("kind", ["box", "board"])
def test_derivatives_of_the_bundle(rng, kind):
    scene = motion_scene(rng, 5, sight=kind)
    bases = scene.bases.at(scene.stamps).perturbed(rng.normal(0, 0.05, (5, 6)))
    state = {
        "mount": Poses(scene.base_T_camera[None]),
        "scene": Poses(scene.world_T_target[None]),
        "bases": Vectors(np.hstack([bases.xyz, bases.rpy])),
        "odometry": CORRECTIONS,
    }
    views = views_of(scene, scene.observe(rng, 1))
    assert_jacobians(views.term(), state)
    lens = {"intrinsics": Vectors(rng.normal(0, 0.01, (1, 5)))}
    assert_jacobians(views.term(free_lens_at=state), state | lens)
    assert_jacobians(odometry_term(Odometry(scene.bases), scene.stamps), state)
    assert_jacobians(floor_term(5), state)
    assert_jacobians(corrections_prior(np.ones(5)), state)


def test_derivatives_of_the_steps(rng):
    scene = roaming_scene(rng, 40, 0.2, 0.3)
    rocking = replace(scene.bases, poses=scene.bases.poses.perturbed(rng.normal(0, 0.02, (41, 6))))
    state = {"mount": Poses(scene.base_T_camera[None]), "odometry": CORRECTIONS}
    camera, first = scene.camera_poses(rng, np.zeros(2)), np.arange(38)
    term = step_term(Odometry(rocking), camera, first, first + 3, state)
    assert_jacobians(term, {**state, "mount": state["mount"].plus(rng.normal(0, 0.1, (1, 6)))})


def test_a_corners_residuals_follow_moves_of_its_pixels(rng):
    scene = motion_scene(rng, 4)
    exact, bases = scene.observe(rng, 0), scene.bases.at(scene.stamps)
    state = {
        "mount": Poses(scene.base_T_camera[None]),
        "scene": Poses(scene.world_T_target[None]),
        "bases": Vectors(np.hstack([bases.xyz, bases.rpy])),
    }
    moves = rng.normal(0, 1e-3, exact.pixel.shape)
    before, after = (views_of(scene, replace(exact, pixel=exact.pixel - m)) for m in (0, moves))
    predicted = before.pixel_jacobian(state, moves[..., None])[..., 0]
    np.testing.assert_allclose(after.term().evaluate(state)[0], predicted, atol=1e-6)


@pytest.mark.parametrize("kind", ["box", "room"])
def test_one_reading_of_a_corner_is_true_throughout(rng, kind):
    scene = motion_scene(rng, 8, sight=kind)
    truth = (scene.cameras.inverse() @ scene.world_T_target).rotation
    hypotheses = views_of(scene, scene.observe(rng, 0)).hypotheses
    errors = [angle_between(r.rotation[:, 0], truth * np.linalg.det(truth[0])) for r in hypotheses]
    assert min(error.max() for error in errors) < 1e-6
    assert max(error.min() for error in errors) > 0.5


@pytest.mark.parametrize("setup", range(3))
def test_the_running_estimate_is_exact_on_exact_data(rng, setup):
    trial, progress = paper_trial(rng, setup, 0, 400), DriveProgress()
    views = list(trial.observations.by_image().values())
    for batch in (views[:2], views[2:3], views[3:]):
        assert (progress.estimate.mount is None) == (batch[0] is not views[3])
        progress.advance(trial.scene.camera, trial.scene.target, batch, trial.odometry, 0)
    assert trial.errors(progress.estimate.mount).max() < 1e-5


def test_the_running_estimate_allows_for_wrong_turns(rng):
    scene, progress = motion_scene(rng, 200), DriveProgress()
    views = list(scene.observe(rng, 0.1).by_image().values())
    odometry = scene.odometry(rng, OdometryErrors(0, turn=1.2))
    progress.advance(scene.camera, scene.target, views, odometry, 0)
    truth = scene.base_T_camera
    assert_close(progress.estimate.mount, replace(truth, xyz=truth.xyz * [1, 1, 0]), 40, 2)


def test_the_rank_order_filter_drops_two_at_each_end():
    assert rank_order(np.array([-90, 1, 2, 900, 3, 4, -50, 5, 6, 70, 7.0])) == 4


def test_collected_views_are_bounded_and_a_parked_robot_counts_once(rng):
    bases, views = roaming_scene(rng, 100).bases, []
    stamps = bases.stamps[0] + np.arange(5 * MAX_VIEWS) / 50  # parked after 10 s
    parked = Trajectory(stamps, bases.at(stamps))
    for stamp in stamps:
        view = Observations.of_image("", ["a"], np.zeros((1, 2)), stamp=stamp)
        assert collection.keep_view(views, view, lambda: parked, 0)
        assert len(views) < 2 * MAX_VIEWS
    assert not collection.keep_view(views, views[5], lambda: parked, 0)
    assert sum(view.stamp[0] <= bases.stamps[-1] for view in views) > 350


def test_collected_odometry_is_bounded_and_tells_a_replay_from_another_drive(monkeypatch):
    monkeypatch.setattr(odometry_log, "MAX_SAMPLES", 500)
    log = odometry_log.OdometryLog()
    for stamp in np.arange(100, 120, 0.01):
        log.add(stamp, Pose.from_planar([stamp, 0, 0]), np.zeros((3, 3)))
    assert 200 < len(log.trajectory()) <= 500
    assert not log.contradicts(105.013, Pose.from_planar([105.013, 0, 0]))
    assert log.contradicts(105.013, Pose.from_planar([104, 0, 0]))
    assert not log.contradicts(99, Pose.identity())
    assert log.contradicts(5, Pose.identity())
