"""Calibrating from a camera's own trajectory."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import random_poses
from support.data import real
from support.motion import assert_found, loop_of_three_sensors, misses

from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import MotionOptions, calibrate_from_poses
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene, roaming_scene

NOISE = np.array([1e-3, 1e-3])


def test_kitti():
    folder = real("motion/kitti")
    camera = read_trajectory(folder / "KeyFrameTrajectory_TUM_Format.txt")
    result = calibrate_from_poses(camera, read_trajectory(folder / "traj_HDL_aft_opt.csv")).result
    reference = Pose.from_quaternion([0.334, -0.005, -0.076], [-0.499, 0.504, -0.497, 0.500])
    assert np.degrees(np.linalg.norm(result.transforms[0].pose.minus(reference)[3:])) < 0.5
    assert np.abs(misses(result, reference)).max() < 3
    assert result.verdict == "weak"


def test_three_real_sensors_close_a_loop():
    gap, sigma, _ = loop_of_three_sensors(real("motion/three_sensors"))
    assert (np.abs(gap) < 3 * sigma).all()
    assert np.linalg.norm(gap[:2]) < 0.02


def test_a_small_robot_with_jumps_and_wrong_odometry_and_the_same_drive_enlarged(rng):
    scene = roaming_scene(rng, 4000, 0.004, 0.1)
    camera = scene.camera_poses(rng, np.array([2e-4, 2e-3]), jumps=0.1)
    odometry = scene.odometry(rng, OdometryErrors(0.01, 1.1, 0.96, 0.05, 0.03))
    small = calibrate_from_poses(camera, odometry).result
    assert small.verdict == "good"
    assert_found(small, scene.base_T_camera, 0.5, 0.5)
    assert small.details["odometry"]["distance_scale"]["value"] == pytest.approx(0.96, abs=0.01)

    enlarged = [
        replace(t, poses=Pose(t.poses.rotation, 400 * t.poses.xyz)) for t in (camera, odometry)
    ]
    large = calibrate_from_poses(*enlarged).result.transforms[0].pose
    assert_found(small, Pose(large.rotation, large.xyz / 400), 0.01, 0.01)


def test_sigmas_match_the_scatter(rng):
    sigmas = []
    for _ in range(15):
        scene = roaming_scene(rng, 300)
        camera, odometry = scene.camera_poses(rng, NOISE), scene.odometry(rng, OdometryErrors())
        result = calibrate_from_poses(camera, odometry, MotionOptions(focal_sigma=0)).result
        sigmas.append(misses(result, scene.base_T_camera))
    assert 0.6 < np.sqrt(np.mean(np.square(sigmas))) < 1.2


def test_unknown_scale_other_stamps_and_any_fixed_frame(rng):
    scene = roaming_scene(rng)
    scene = replace(scene, stamps=np.sort(rng.uniform(95, 155, 400)))
    camera = scene.camera_poses(rng, NOISE, scale=17, jumps=0.02)
    camera = replace(camera, poses=random_poses(rng) @ camera.poses)
    odometry = scene.odometry(rng, OdometryErrors(time_offset=1.3))
    result = calibrate_from_poses(camera, odometry, metric=False).result
    assert_found(result, scene.base_T_camera, 15, 0.7)
    assert "--unknown-scale" in calibrate_from_poses(camera, odometry).result.reasons[0]


def test_poses_noisier_than_their_steps_are_compared_over_longer_ones(rng):
    scene = motion_scene(rng, 1500)
    jitter = rng.normal(size=(1500, 6)) * np.repeat([0.005, 0.01], 3)
    camera = Trajectory(scene.stamps, scene.cameras.perturbed(jitter))
    result = calibrate_from_poses(camera, scene.odometry(rng, OdometryErrors())).result
    assert_found(result, scene.base_T_camera, 15, 1)


def test_declared_variances_take_the_weight_off_bad_stretches(rng):
    scene = roaming_scene(rng)
    shifts, turns = FloorPath.flattened(scene.bases.poses).steps()
    sigma = np.where(np.arange(600) // 50 % 2, 5e-3, 1e-4)
    poses = FloorPath.of_steps(
        shifts + rng.normal(0, sigma) + 1j * rng.normal(0, sigma), turns
    ).poses
    declared = np.append(0, np.cumsum(sigma**2))[:, None, None] * np.diag([1, 1, 0])
    camera = scene.camera_poses(rng, NOISE / 100)
    result = calibrate_from_poses(camera, Trajectory(scene.stamps, poses, declared)).result
    assert result.details["steps_left_out"] < 5
    assert_found(result, scene.base_T_camera, 1, 0.1)


@pytest.mark.parametrize(("roll", "unobserved"), [(0.2, "z"), (np.pi / 2, "y")])
def test_odometry_of_a_frame_that_is_not_level(rng, roll, unobserved):
    scene, tilt = roaming_scene(rng), Pose.from_rpy([0, 0, 0], [roll, 0, 0])
    odometry, truth = (
        replace(scene.bases, poses=scene.bases.poses @ tilt),
        tilt.inverse() @ scene.base_T_camera,
    )
    camera = scene.camera_poses(rng, NOISE / 10)
    assert calibrate_from_poses(camera, odometry).result.transforms[0].unobserved == (unobserved,)
    options = MotionOptions(height=truth.xyz["xyz".index(unobserved)])
    assert_found(calibrate_from_poses(camera, odometry, options).result, truth, 2, 0.1)


@pytest.mark.parametrize(
    ("drive", "advice"),
    [("straight", "Add turns"), ("spot", "on the spot"), ("circle", "only one circle")],
)
def test_a_drive_that_leaves_the_mounting_free_is_refused(rng, drive, advice):
    scene = motion_scene(rng, 300, drive=drive)
    camera, odometry = scene.camera_poses(rng, NOISE), scene.odometry(rng, OdometryErrors(0.03))
    result = calibrate_from_poses(camera, odometry).result
    assert result.verdict == "failed"
    assert advice in result.reasons[0]


@pytest.mark.parametrize("fault", ["another drive", "inverted", "turns halved", "frozen"])
def test_motion_that_fits_no_mounting_is_refused(rng, fault):
    scene = roaming_scene(rng)
    camera = scene.camera_poses(rng, NOISE)
    poses = {"inverted": camera.poses.inverse(), "frozen": camera.poses[np.zeros(len(camera), int)]}
    odometry = {
        "another drive": roaming_scene(rng).bases,
        "turns halved": scene.odometry(rng, OdometryErrors(turn=2)),
    }.get(fault, scene.bases)
    result = calibrate_from_poses(
        replace(camera, poses=poses.get(fault, camera.poses)), odometry
    ).result
    assert result.verdict == "failed"
    assert "no rigid mounting" in result.reasons[fault == "inverted"]
