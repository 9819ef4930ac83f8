"""Slips between the map and the base."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.landmark import arm_chain, said, solved

from mirror_calibration.formats.robot_poses import read_pose_file
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import refine
from mirror_calibration.landmark.simulation.scene import SCENES, before
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Marker, Markers


@pytest.fixture
def arm(rng):
    scene = SCENES["charuco"](rng, 5).on_an_arm()
    return scene, scene.observe(rng, 0.3), arm_chain(scene)


def with_hands(chain, change):
    return replace(chain, hands={name: change(pose) for name, pose in chain.hands.items()})


def typed_scalar_first(pose):
    return Pose.from_quaternion(pose.xyz, np.roll(pose.quaternion, 1))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (typed_scalar_first, "w, x, y, z"),
        (Pose.inverse, "inverse of the hand's poses"),
        (lambda pose: Pose(pose.rotation.T, pose.xyz), "in height or tilt"),
    ],
)
def test_scatter_that_driving_cannot_explain_is_a_finding(arm, change, cause):
    scene, observations, chain = arm
    result = solved(scene, observations, with_hands(chain, change))
    assert {transform.verdict for transform in result.transforms} == {"weak"}
    assert said(result, cause)


def test_one_image_shows_a_scalar_first_by_the_bases_tilt(arm):
    scene, observations, chain = arm
    one = observations[observations.image == scene.names[0]]
    assert said(solved(scene, one, with_hands(chain, typed_scalar_first)), "in the hand's poses")
    mount = replace(chain.mount, pose=typed_scalar_first(chain.mount.pose))
    assert said(solved(scene, one, replace(chain, mount=mount)), "in the camera's pose")


def test_scatter_is_shown_and_a_base_may_drive(arm, rng):
    scene, observations, chain = arm
    still = solved(scene, observations, chain)
    assert still.verdict == "good"
    assert "Repeatability" in still.details["notes"][0]
    drove = with_hands(chain, lambda pose: Pose.from_planar(rng.uniform(-1, 1, 3)) @ pose)
    result = solved(scene, observations, drove)
    assert result.verdict == "good"
    assert "as when it drives" in result.details["notes"][0]


def test_copies_do_not_shrink_a_fused_covariance(arm, rng):
    scene, observations, chain = arm
    pixels = observations.pixel + rng.normal(0, 0.1, observations.pixel.shape)
    copy = replace(observations, image=np.char.add(observations.image, "+"), pixel=pixels)
    chain = replace(chain, hands=chain.hands | {f"{n}+": pose for n, pose in chain.hands.items()})
    once = solved(scene, observations, chain, fuse=True)
    twice = solved(scene, Observations.concatenate([copy, observations]), chain, fuse=True)
    assert twice.details["fused"] == 5
    assert_allclose(twice.transforms[0].covariance, once.transforms[0].covariance)


def test_a_second_cameras_rows_are_not_mixed_in(arm):
    scene, observations, chain = arm
    cameras = np.where(observations.image == scene.names[0], "right", "left")
    result = solved(scene, replace(observations, camera=cameras), chain)
    assert [t.verdict for t in result.transforms] == ["weak"] * 4
    assert said(result, "2 cameras")


def test_an_incomplete_camera_pose_is_a_finding(arm, tmp_path):
    scene, observations, chain = arm
    (tmp_path / "mount.yaml").write_text("xyz:\nrpy: [0.01, -0.02, 1.57]")
    result = solved(
        scene, observations, replace(chain, mount=read_pose_file(tmp_path / "mount.yaml"))
    )
    assert said(result, "no xyz in mount.yaml")


def test_a_target_placed_in_centimetres_is_a_finding(arm):
    scene, observations, chain = arm
    for xyz, verdict in (([400, 100, 12], "weak"), ([4.02, 1.13, 12.37], "good")):
        target = replace(scene.target, pose=replace(scene.target.pose, xyz=np.array(xyz, float)))
        assert solved(replace(scene, target=target), observations, chain).verdict == verdict


@pytest.mark.parametrize("chained", [False, True])
def test_swapped_counts_are_a_finding(rng, chained):
    scene = before(Chessboard(9, 6, 0.04), rng, 2, (0.7, 1.1)).on_an_arm()
    observations, chain = scene.observe(rng, 0.3), arm_chain(scene) if chained else None
    assert solved(scene, observations, chain).verdict == "good"
    row, column = np.divmod(observations.feature.astype(int), 9)
    turned = replace(observations, feature=(6 * column + 5 - row).astype(str))
    swapped = replace(scene, target=replace(scene.target, pattern=Chessboard(6, 9, 0.04)))
    assert said(solved(swapped, turned, chain), "try [9, 6]")


def test_apriltags_of_unknown_drawing_get_a_note(rng):
    for drawn_by, notes in (("", 1), ("opencv", 0)):
        tag = Markers("DICT_APRILTAG_36h11", {0: Marker(0.3, Pose.identity())}, drawn_by)
        scene = before(tag, rng, 1, (0.7, 1.1))
        assert len(solved(scene, scene.observe(rng, 0.1)).details["notes"]) == notes


def test_a_fit_cut_short_is_a_finding(arm, monkeypatch):
    polished = refine.polished
    monkeypatch.setattr(refine, "polished", lambda *a: polished(*a).perturbed(np.full(6, 2e-4)))
    monkeypatch.setattr("mirror_calibration.landmark.estimate.polished", refine.polished)
    assert said(solved(*arm), "did not converge")
