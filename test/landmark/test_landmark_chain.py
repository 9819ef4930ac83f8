"""From the camera to the base, and several views as one."""

from dataclasses import replace

import numpy as np
from support.checks import assert_close
from support.landmark import KNOWN, arm_chain, chi_square, mixed, said, solved, with_pattern

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import Chain
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, before, two_squares
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Transform
from mirror_calibration.model.target import Chessboard, Circle, Features


def test_uncertainty_of_the_mount_and_the_target_is_carried_through(rng):
    scene = mixed(rng, 20).on_an_arm()
    sigma = np.array([0.004, 0.001, 0.002, 0.003, 0.01, 0.005])
    scene = replace(scene, target=replace(scene.target, pose_sigma=sigma[::-1]))
    chain = arm_chain(scene, np.diag(sigma**2))
    transform = solved(scene, scene.observe(rng, 0.01), chain, **KNOWN).transforms[0]
    assert (transform.parent, transform.child) == ("map", "base_link")

    mounts = HAND_T_CAMERA.perturbed(rng.normal(size=(4000, 6)) * sigma)
    targets = scene.target.pose.perturbed(rng.normal(size=(4000, 6)) * sigma[::-1])
    bases = targets @ scene.target_T_camera[0] @ (scene.base_T_hand[0] @ mounts).inverse()
    whitened = bases.minus(transform.pose) @ np.linalg.cholesky(np.linalg.inv(transform.covariance))
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(6), atol=0.15)


def test_a_height_that_driving_could_not_observe_stays_unobserved(rng):
    scene = mixed(rng, 20).on_an_arm()
    pose = scene.base_T_hand[0] @ HAND_T_CAMERA
    mount = Transform("base_link", "camera", pose, np.zeros((6, 6)), unobserved=("z",))
    transform = solved(scene, scene.observe(rng, 0.1), Chain("base_link", mount)).transforms[0]
    assert (transform.unobserved, transform.verdict) == (("z",), "good")
    assert transform.sigma[2] > 0.99


def test_fused_views_beat_each_view_and_say_how_well(rng):
    squares = []
    for _ in range(8):
        scene = mixed(rng, 4, 4, views=6).on_an_arm()
        observations, chain = scene.observe(rng, 0.5), arm_chain(scene)
        (fused,) = solved(scene, observations, chain, fuse=True, **KNOWN).transforms
        squares.append(chi_square(fused, scene.map_T_base))
    assert fused.image == scene.names[-1]
    assert all(
        (fused.sigma < t.sigma).all()
        for t in solved(scene, observations, chain, **KNOWN).transforms
    )
    assert 2 < np.mean(squares) < 9


def test_errors_of_the_arm_show_in_the_fused_covariance(rng):
    squares = []
    for _ in range(6):
        scene = mixed(rng, 30, views=8).on_an_arm()
        chain = arm_chain(scene)
        hands = {
            name: pose.perturbed(rng.normal(0, 0.002, 6)) for name, pose in chain.hands.items()
        }
        result = solved(scene, scene.observe(rng, 0.2), replace(chain, hands=hands), fuse=True)
        squares.append(chi_square(result.transforms[0], scene.map_T_base))
    assert np.mean(squares) < 12


def test_a_wrong_hand_pose_is_named(rng):
    scene = mixed(rng, 15, views=6).on_an_arm()
    chain = arm_chain(scene)
    chain.hands["view_002.png"] = chain.hands["view_002.png"].perturbed(np.full(6, 0.05))
    result = solved(scene, scene.observe(rng, 0.3), chain, fuse=True)
    assert list(result.rejected) == ["view_002.png"]
    assert chi_square(result.transforms[0], scene.map_T_base) < 25


def test_views_that_each_show_too_little_give_a_pose_together(rng):
    scene = mixed(rng, 2, 2, views=4).on_an_arm()
    views = scene.observe(rng, 0).by_image().values()
    halves = Observations.concatenate([v[:2] if k % 2 else v[2:] for k, v in enumerate(views)])
    assert solved(scene, halves, arm_chain(scene)).verdict == "failed"
    result = solved(scene, halves, arm_chain(scene), fuse=True)
    assert_close(result.transforms[0].pose, scene.map_T_base, 0.1, 0.01)


def test_a_second_view_chooses_between_a_circles_poses(rng):
    circle = Circle(np.zeros(3), np.array([0, 0, -1.0]), 0.1)
    scene = with_pattern(mixed(rng, 1, views=2), Features(circles={"hole": circle})).on_an_arm()
    result = solved(scene, scene.observe(rng, 0.3), arm_chain(scene), fuse=True)
    assert said(result, "free to turn")
    (place,) = result.details["circle_in_camera"][scene.names[-1]]
    camera_T_target = scene.target_T_camera[1].inverse()
    np.testing.assert_allclose(place["center"], camera_T_target.xyz, atol=0.002)
    np.testing.assert_allclose(place["normal"], camera_T_target.rotation @ circle.normal, atol=0.01)


def test_odometry_settles_a_distant_flat_target(rng):
    scene = before(two_squares(), rng, 5, (4, 5))
    mount = Transform("base_link", "camera", HAND_T_CAMERA, np.zeros((6, 6)))
    map_T_bases = scene.map_T_camera @ HAND_T_CAMERA.inverse()
    odom_T_map = Pose.from_planar([3, -2, 1])
    odometry = {name: odom_T_map @ map_T_bases[k] for k, name in enumerate(scene.names)}
    observations, chain = scene.observe(rng, 0.2), Chain("base_link", mount, odometry=odometry)
    assert said(solved(scene, observations, chain), "ambiguous")
    result = solved(scene, observations, chain, fuse=True)
    assert not said(result, "ambiguous")
    (fused,) = result.transforms
    assert chi_square(fused, map_T_bases[-1]) < 30
    assert np.degrees(np.linalg.norm(fused.sigma[3:])) < 2  # the rival is tens of degrees away


def test_a_symmetric_board_numbered_from_either_end_is_fused(rng):
    scene = before(Chessboard(6, 4, 0.05), rng, 4, (0.8, 1.2)).on_an_arm()
    observations = scene.observe(rng, 0.2)
    turned = np.isin(observations.image, scene.names[:2])
    ids = observations.feature.astype(int)
    observations = replace(observations, feature=np.where(turned, 23 - ids, ids).astype(str))
    result = solved(scene, observations, arm_chain(scene), fuse=True)
    assert not result.rejected
    assert chi_square(result.transforms[0], scene.map_T_base) < 30
    assert_close(result.transforms[0].pose, scene.map_T_base, 6, 0.3)
