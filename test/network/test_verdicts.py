"""What cannot be known is said, camera by camera."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.network import assert_honest, drive, solved, with_rows
from support.seeds import generator

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import NetworkOptions
from mirror_calibration.network.checks import lost_support
from mirror_calibration.network.initialize import STRAIGHT, TOO_FEW, InitialPose
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.sightings import arrange_sightings
from mirror_calibration.network.simulation.scene import (
    LENS,
    MARKER,
    POINT,
    Conditions,
    network_scene,
    robot_with,
    single_pass,
)

NOISES = pytest.mark.parametrize(
    "conditions",
    [
        Conditions(),
        Conditions(noise=0, drift=(0, 0)),
        Conditions(noise=10, drift=(0, 0), stated=False),
    ],
)


@NOISES
def test_a_straight_pass_alone_is_not_solved(rng, conditions):
    result = solved(single_pass(rng).record(rng, conditions), wall_sigma=0)
    assert (result.verdict, list(result.transforms)) == ("failed", [])
    assert "hall is not solved: it saw the robot only along a straight line" in result.reasons[0]
    advised = np.array(re.findall(r"\((\S+), (\S+)\)", result.reasons[0]), dtype=float)
    assert (np.abs(advised[:, 1] - 2) > 0.5).all()
    assert advised.min() > 0.3


@NOISES
@pytest.mark.parametrize("depth", [9, 3.5])
def test_a_wall_settles_a_straight_pass_but_only_weakly(rng, conditions, depth):
    scene = single_pass(rng, depth=depth)
    result = solved(scene.record(rng, conditions))
    assert_honest(scene, result, 400)
    assert result.transforms[0].verdict == "weak"
    assert ("upright" in result.reasons[0]) == (depth < 4)


@NOISES
@pytest.mark.parametrize("robot", [robot_with(POINT, two_way=True), robot_with(MARKER)])
@pytest.mark.thorough
def test_the_robots_view_or_a_full_target_settles_it(rng, conditions, robot):
    for _ in range(3):
        scene = single_pass(rng, robot)
        result = solved(scene.record(rng, conditions), wall_sigma=0)
        assert "straight" not in " ".join(result.reasons)
        assert_honest(scene, result, 250)


def test_a_straight_pass_that_fits_best_from_floor_level_is_settled_by_the_robots_view():
    rng = np.random.default_rng(3000)  # the example
    scene = single_pass(rng, robot_with(POINT, two_way=True))
    assert_honest(scene, solved(scene.record(rng, Conditions()), wall_sigma=0), 250)


def test_a_pass_that_sways_less_than_localisation_errs_counts_as_straight():
    rng = np.random.default_rng(3001)  # the fit would swing this camera by a quarter turn
    scene = single_pass(rng, sway=0.03)
    survey = scene.record(rng, Conditions())
    assert solved(survey, wall_sigma=0).codes == ["degenerate_motion"]
    assert_honest(scene, solved(survey), 400)


def test_sigma_covers_a_short_drive_whose_heading_is_off_all_along():
    rng = np.random.default_rng(4000)  # the example
    scene = network_scene(rng, 2, robot=robot_with(POINT, two_way=True))
    assert_honest(scene, solved(scene.record(rng, Conditions(stated=False)), wall_sigma=0), 80)


@pytest.mark.parametrize("sway", [0.03, 0.1, 0.3])
def test_a_slight_curve_is_never_trusted_too_far(sway):
    for seed in range(4):
        rng = generator(seed)
        scene = single_pass(rng, sway=sway)
        result = solved(scene.record(rng, Conditions()), wall_sigma=0)
        assert result.verdict != "good"
        if result.transforms:
            assert_honest(scene, result, 1500)


def test_a_short_leg_off_a_long_line_settles_it():
    for seed in range(5):
        rng = generator(seed)
        scene = single_pass(rng)
        planar = scene.path.poses.planar
        beyond = (planar[:, 0] - 7).clip(0, 1.5)
        planar[:, 0], planar[:, 1] = planar[:, 0].clip(0, 7), 2 + beyond
        driven = beyond < 1.5
        path = Trajectory(scene.path.stamps[driven], Pose.from_planar(planar[driven]))
        survey = replace(scene, path=path).record(
            rng, Conditions(drift=(0.01, 0.005), false_share=0.1)
        )
        assert_honest(scene, solved(survey, wall_sigma=0), 100)


@pytest.mark.thorough
def test_a_pass_that_is_straight_once_outliers_are_gone_is_not_solved(rng):
    """The fit may also wander so far about the line that it keeps too few sightings."""
    doubts = set()
    for _ in range(8):
        scene = single_pass(rng)
        survey = scene.record(rng, Conditions())
        seen, drive = arrange_sightings(scene.site, survey.observations), Drive(survey.poses)
        # As if false sightings had given it.
        start = InitialPose(np.zeros((0, 3)), scene.cameras["hall"])
        refinement = Refinement(scene.site, seen, drive, [start], None, NetworkOptions()).run()
        doubts.add(lost_support(refinement, 0, start))
    assert doubts - {TOO_FEW} == {STRAIGHT}


@pytest.mark.parametrize("kept", [0, 4])
def test_a_camera_seen_too_little_is_named_and_the_others_solved(kept):
    scene, survey = drive()
    own = survey.observations.camera == "camera_1"
    result = solved(with_rows(survey, ~own | (np.cumsum(own) <= kept)))
    assert_honest(scene, result, 80, cameras=2)
    assert [t.verdict for t in result.transforms] + [result.verdict] == ["good", "good", "weak"]
    assert re.match("camera_1 is not solved: it was seen too little.* Drive", result.reasons[0])


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda pixels, rng: rng.uniform(0, 599, pixels.shape), "no pose fits"),
        (lambda pixels, rng: rng.normal(300, 1, pixels.shape), "no pose fits"),
        (lambda pixels, _: [959, 0] + pixels * [-1, 1], "below the floor"),
        (
            lambda pixels, _: (
                pixels + [20, 0] * (np.arange(len(pixels)) > len(pixels) / 2)[:, None]
            ),
            "move",
        ),
    ],
)
def test_one_broken_camera_does_not_spoil_the_rest(rng, spoil, reason):
    scene, survey = drive(cameras=4)
    own = survey.observations.camera == "camera_0"
    survey.observations.pixel[own] = spoil(survey.observations.pixel[own], rng)
    result = solved(survey)
    assert "camera_0" in result.reasons[0]
    assert reason in result.reasons[0]
    others = [t for t in result.transforms if t.child != "camera_0"]
    assert_honest(scene, replace(result, transforms=others), 70, cameras=3)
    assert [t.child for t in result.transforms if t.verdict == "good"] == [t.child for t in others]


@pytest.mark.parametrize("change", [{"fx": 756, "fy": 756}, {"distortion": ()}])
def test_wrong_intrinsics_are_blamed_on_their_camera(change):
    scene, survey = drive(cameras=4)
    site = survey.site.with_intrinsics({"camera_0": replace(LENS, **change)})
    result = solved(replace(survey, site=site))
    blamed = [reason.split()[3] for reason in result.reasons if reason.startswith("The intrinsics")]
    assert blamed == ["camera_0"]
    assert [t.verdict for t in result.transforms] == ["weak", "good", "good", "good"]
    assert_honest(scene, result, 200)


def test_mixed_clocks_are_named():
    scene, survey = drive()
    survey.observations.stamp[survey.observations.camera == "camera_2"] += 1.7e9
    result = solved(survey)
    assert_honest(scene, result, 80, cameras=2)
    assert re.match("camera_2 .* use_sim_time", result.reasons[0])
    failed = solved(replace(survey, poses=replace(survey.poses, stamps=survey.poses.stamps - 999)))
    assert failed.verdict == "failed"
    assert "use_sim_time" in failed.reasons[0]


def test_nothing_seen_and_a_robot_that_never_moved():
    survey = drive()[1]
    assert "No camera saw" in solved(with_rows(survey, slice(0))).reasons[0]
    parked = Trajectory(survey.poses.stamps, survey.poses.poses[np.zeros(len(survey.poses), int)])
    assert "did not move" in solved(replace(survey, poses=parked)).reasons[0]


def test_very_short_drives_end_without_an_exception_or_a_good_verdict():
    for target in (POINT, MARKER):
        survey = drive(robot=robot_with(target, two_way=True))[1]
        for count in (2, 3, 7, 9):
            poses = Trajectory(survey.poses.stamps[:count], survey.poses.poses[:count])
            assert solved(replace(survey, poses=poses)).verdict != "good"


def test_an_observer_with_one_sighting_is_not_blamed_for_its_intrinsics():
    """Its focal length and k1 are then free together."""
    survey = drive(robot=robot_with(POINT, two_way=True))[1]
    by_robot = survey.observations.camera == "robot"
    for row in np.flatnonzero(by_robot)[:: by_robot.sum() // 4]:
        observations = survey.observations[~by_robot | (np.arange(len(by_robot)) == row)]
        result = solved(replace(survey, observations=observations))
        assert result.transforms
        assert "wrong_intrinsics" not in result.codes
