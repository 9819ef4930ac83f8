"""AMCL as it behaves: sparse, with an old first message, correlated errors and long stops."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import real
from support.network import assert_honest, assert_same, drive, solved

from mirror_calibration.formats.bag import Bag
from mirror_calibration.geometry.pose import Pose, align
from mirror_calibration.measurement.localization import Drive, new_spots
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import Robot, Site
from mirror_calibration.network.formats.bag import pose_topic, read_odometry, read_track
from mirror_calibration.network.recording import POSES
from mirror_calibration.network.simulation.scene import (
    MARKER,
    POINT,
    Conditions,
    NetworkScene,
    looking,
    robot_with,
)


@pytest.fixture(scope="module")
def nav2():
    with Bag(real("ros/bags/nav2_turtlebot.mcap")) as bag:
        site = Site(Robot(POINT), {})
        return read_track(bag, site, pose_topic(bag, None), POSES), read_odometry(bag, site, None)


def test_real_odometry_bridges_to_poses_that_were_held_back(nav2):
    poses, odometry = nav2
    sparse, held = Trajectory(poses.stamps[1::4], poses.poses[1::4]), slice(3, -4, 4)
    misses = [
        np.linalg.norm(
            Drive(sparse, given).at(poses.stamps[held]).poses.xyz - poses.poses.xyz[held], axis=1
        )
        for given in (odometry, None)
    ]
    assert np.median(misses[0]) < 0.03
    assert misses[0].max() < 0.5 * misses[1].max()


def test_the_real_first_message_is_old_and_bridges_nothing(nav2):
    poses, odometry = nav2
    assert poses.stamps[0] < odometry.stamps[0]
    known = Drive(poses, odometry).at(poses.stamps[:2] + 0.3).known
    assert known.tolist() == [False, True]


def test_a_drive_with_real_amcl_messages(nav2, rng):
    """The bag has no truth. Odometry stands in, less its own slow drift from the map (0.85 m)."""
    poses, odometry = nav2
    placed = align(odometry.at(poses.stamps[1:]).xyz, poses.poses.xyz[1:])[0] @ odometry.poses
    apart = poses.poses.minus(Trajectory(odometry.stamps, placed).at(poses.stamps))
    trends = [np.polynomial.Polynomial.fit(poses.stamps[1:], axis[1:], 5) for axis in apart.T]
    path = Trajectory(
        odometry.stamps, placed.perturbed(np.array([t(odometry.stamps) for t in trends]).T)
    )
    aims = path.poses.xyz[len(path) // 6 :: len(path) // 3]
    cameras = {f"c{i}": looking(aim + [1, -3, 3], aim) for i, aim in enumerate(aims)}
    scene = NetworkScene.of(cameras, path, robot_with(MARKER))
    survey = scene.record(rng, Conditions(noise=0.5, image_interval=0.3))
    result = solved(replace(survey, poses=poses, odometry=odometry))
    assert_honest(scene, result, 130)
    assert result.rms_px < 1
    assert result.details["localisation"]["correlation"] > 0.8


def test_odometry_bridges_sparse_poses_exactly_and_a_curve_roughly():
    scene, survey = drive(drift=(0, 0), pose_interval=1.0)
    stamps, elsewhere = survey.poses.stamps[2:-2] + 0.4, Pose.from_planar([5, -3, 2])
    truth = scene.path.at(stamps).xyz

    def miss(drive):
        return np.sqrt(np.square(drive.at(stamps).poses.xyz - truth).mean())

    assert (
        miss(Drive(survey.poses, Trajectory(scene.path.stamps, elsewhere @ scene.path.poses)))
        < 1e-9
    )
    curved = Drive(survey.poses)
    straight = miss(curved)
    curved.bend_through(np.zeros((len(curved.spots), 3)))
    assert miss(curved) < 0.5 * straight


def test_odometry_on_another_clock_is_not_used():
    scene, survey = drive(odometry=True, image_interval=0.4)
    odometry = replace(survey.odometry, stamps=survey.odometry.stamps + 5000)
    result = solved(replace(survey, odometry=odometry))
    assert_honest(scene, result, 80)
    assert "The odometry does not cover" in " ".join(result.details["notes"])


def parked(survey, row, seconds, *, silent):
    """The robot stops at one pose. Its cameras go on seeing it, and localisation may not speak."""
    poses, seen = survey.poses, survey.observations
    stop, waits = poses.stamps[row], np.arange(0.5, seconds + 0.1, 0.5)
    still = [replace(rows := seen[seen.stamp == stop], stamp=rows.stamp + wait) for wait in waits]
    later = replace(seen, stamp=seen.stamp + seconds * (seen.stamp > stop))
    waits = waits[:0] if silent else waits
    stamps = np.append(poses.stamps + seconds * (poses.stamps > stop), stop + waits)
    rows = np.append(np.arange(len(poses)), np.full(len(waits), row))
    poses = Trajectory.ordered(stamps, poses.poses[rows], poses.covariance[rows])
    return replace(survey, poses=poses, observations=Observations.concatenate([later, *still]))


@pytest.mark.parametrize("silent", [False, True])
def test_a_parked_spot_counts_once(silent):
    survey = drive()[1]
    plain, waited = (
        solved(s, estimate_delays=False) for s in (survey, parked(survey, 60, 300, silent=silent))
    )
    assert_same(plain, waited, 1e-9)
    np.testing.assert_allclose(waited.transforms[0].sigma, plain.transforms[0].sigma)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.thorough
def test_a_covariance_that_varies_is_used_but_not_overread(rng, scaled):
    """AMCL's covariance flickers while its error does not; elsewhere the error follows it."""
    ratios = []
    for seed in range(12):
        scene, survey = drive(seed)
        poses, truth = survey.poses, scene.path.at(survey.poses.stamps)
        gain = (
            np.where(np.arange(len(poses)) // 40 % 2, 2, 0.3)
            if scaled
            else rng.uniform(0.8, 1.2, len(poses))
        )
        moved = truth.towards(poses.poses, gain if scaled else 1)
        varied = Trajectory(poses.stamps, moved, poses.covariance * gain[:, None, None] ** 2)
        ratios.append(np.divide(*scene.errors(solved(replace(survey, poses=varied)))))
    assert np.sqrt(np.square(ratios).mean()) < 1.4


def test_creeping_leaves_a_spot_and_jitter_does_not(rng):
    assert new_spots(rng.normal(0, 5e-4, (200, 3))).sum() == 1
    assert new_spots(np.arange(200)[:, None] * [0.0011, 0, 0]).sum() == 40


def test_an_old_first_pose_with_no_covariance_does_no_harm():
    scene, survey = drive()
    poses = survey.poses
    first = Trajectory(
        np.append(0, poses.stamps),
        Pose.concatenate([Pose.identity()[None], poses.poses]),
        np.vstack([np.zeros((1, 3, 3)), poses.covariance]),
    )
    result = solved(replace(survey, poses=first))
    assert_honest(scene, result, 80)
    assert_same(result, solved(survey), 0.005)
