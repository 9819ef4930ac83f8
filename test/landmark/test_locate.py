"""Poses, covariances and verdicts from one view."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_close
from support.landmark import KNOWN, arm_chain, chi_square, mixed, said, solved, with_pattern

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import LandmarkOptions, locate, views
from mirror_calibration.landmark.simulation.scene import (
    SCENES,
    before,
    corridor,
    dot_grid,
    three_circles,
    two_squares,
    with_wrong_features,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Circle, Features, Target

MIXES = [(4, 0, 0), (0, 5, 0), (0, 0, 3), (2, 3, 0), (2, 0, 1), (0, 2, 1), (3, 3, 2)]
Z = np.array([0, 0, 1.0])


@pytest.mark.parametrize("flat", [False, True], ids=["solid", "flat"])
@pytest.mark.parametrize("counts", MIXES, ids=str)
def test_any_mix_of_exact_features_gives_the_pose(rng, counts, flat):
    scene = mixed(rng, *counts, flat=flat)
    transform = solved(scene, scene.observe(rng, 0)).transforms[0]
    assert_close(transform.pose, scene.map_T_camera[0], 0.05, 0.002)


def test_short_lines_in_a_corridor(rng):
    for count in (20, 30, 45, 70):
        scene = corridor(rng, lines=count)
        result = solved(scene, scene.observe(rng, 0.5))
        assert result.verdict == "good"
        assert_close(result.transforms[0].pose, scene.map_T_camera[0], 10, 0.1)


def test_three_lines_across_forty_parallel_ones_are_found(rng):
    scene = corridor(rng, lines=80)
    lines = scene.target.pattern.lines
    along = {name: ends for name, ends in lines.items() if ends[0, 2] != ends[1, 2]}
    across = [(name, ends) for name, ends in lines.items() if name not in along]
    scene = with_pattern(scene, Features(lines=along | dict(across[:3])))
    assert_close(
        solved(scene, scene.observe(rng, 0.5)).transforms[0].pose, scene.map_T_camera[0], 15, 0.1
    )

    scene = with_pattern(scene, Features(lines=along))
    result = solved(scene, scene.observe(rng, 0.5))
    assert result.verdict == "failed"
    assert said(result, "slide along (0.00, 0.00, 1.00)")


def test_three_arcs(rng):
    for _ in range(5):
        scene = three_circles(rng)
        result = solved(scene, scene.observe(rng, 0.5, per_circle=250))
        assert_close(result.transforms[0].pose, scene.map_T_camera[0], 6, 0.3)


@pytest.mark.parametrize("counts", [(30, 0, 0), (0, 30, 0), (8, 8, 4)], ids=str)
def test_a_third_of_the_features_may_be_wrong(rng, counts):
    for _ in range(3):
        scene = mixed(rng, *counts)
        clean = scene.observe(rng, 0.5, per_line=4, per_circle=20)
        result = solved(scene, with_wrong_features(clean, 0.3, rng))
        assert chi_square(result.transforms[0], scene.map_T_camera[0]) < 40
        assert result.rms_px < 1
        assert result.details["rejected_points"]


def test_stray_pixels_on_good_circles_are_left_out(rng):
    scene = three_circles(rng)
    observations = scene.observe(rng, 0.5)
    observations.pixel[::7] += rng.normal(0, 30, observations.pixel[::7].shape)
    result = solved(scene, observations)
    assert result.rms_px < 0.7  # 0.5 of noise, and the strays that fell beside a rim
    assert chi_square(result.transforms[0], scene.map_T_camera[0]) < 25


@pytest.mark.parametrize(
    ("counts", "noise"), [((20, 0, 0), 1.5), ((0, 20, 0), 0.3), ((3, 3, 2), 0.7)]
)
@pytest.mark.thorough
def test_covariance_matches_the_scatter_at_unknown_noise(rng, counts, noise):
    """The mean is 6 +- 0.63 if it does."""
    scene = mixed(rng, *counts, views=30)
    result = solved(scene, scene.observe(rng, noise, per_circle=15), **KNOWN)
    squares = [chi_square(t, scene.map_T_camera[k]) for k, t in enumerate(result.transforms)]
    assert len(squares) == 30
    assert not said(result, "intrinsics")
    assert 3.5 < np.mean(squares) < 8.5


def test_errors_shared_along_a_line_do_not_average_out(rng):
    scene = mixed(rng, lines=15, views=15)
    observations = scene.observe(rng, 0.3, per_line=40)
    line = np.unique(np.char.add(observations.image, observations.feature), return_inverse=True)[1]
    observations.pixel[:] += rng.normal(0, 0.5, (line.max() + 1, 2))[line]
    transforms = solved(scene, observations).transforms
    assert np.mean([chi_square(t, scene.map_T_camera[k]) for k, t in enumerate(transforms)]) < 10


def test_a_small_flat_target_is_ambiguous_and_the_covariance_says_so(rng):
    scene = before(two_squares(), rng, 12, (5, 8))
    result = solved(scene, scene.observe(rng, 0.2))
    assert said(result, "ambiguous")
    for view, transform in enumerate(result.transforms):
        assert transform.verdict == "weak"
        assert (np.abs(transform.pose.minus(scene.map_T_camera[view])) < 4 * transform.sigma).all()


def test_one_circle_leaves_a_turn_free_and_has_two_places(rng):
    scene = with_pattern(three_circles(rng), Features(circles={"a": Circle(np.zeros(3), Z, 0.1)}))
    result = solved(scene, scene.observe(rng, 0.1))
    assert (result.verdict, list(result.transforms)) == ("failed", [])
    assert said(result, "turn about the axis (0.00, 0.00, 1.00)")
    places = result.details["circle_in_camera"][scene.names[0]]
    truth = -scene.target_T_camera[0].inverse().rotation[:, 2]
    assert sorted(np.dot(place["normal"], truth) > 0.999 for place in places) == [False, True]


def test_a_rough_pose_says_from_which_side_two_flat_circles_are_seen(rng):
    circles = {name: Circle(np.array([x, 0, 0]), Z, 0.08) for name, x in (("a", -0.2), ("b", 0.2))}
    scene = with_pattern(three_circles(rng), Features(circles=circles))
    observations = scene.observe(rng, 0.2)
    assert said(solved(scene, observations), "ambiguous")
    result = solved(
        scene, observations, rough_pose=scene.map_T_camera[0].perturbed(np.full(6, 0.2))
    )
    assert not said(result, "ambiguous")
    assert_close(result.transforms[0].pose, scene.map_T_camera[0], 20, 1)


@pytest.mark.parametrize("counts", [(2, 0, 0), (3, 0, 0), (0, 3, 0), (1, 1, 0)], ids=str)
def test_the_fewest_features_are_never_good(rng, counts):
    scene = mixed(rng, *counts, views=5)
    result = solved(scene, scene.observe(rng, 0.1))
    assert result.reasons
    assert all(transform.verdict == "weak" for transform in result.transforms)


def test_shuffled_ids_give_no_pose(rng):
    for counts in ((20, 0, 0), (0, 20, 0)):
        scene = mixed(rng, *counts)
        observations = scene.observe(rng, 0.3)
        names, index = np.unique(observations.feature, return_inverse=True)
        assert (
            solved(scene, replace(observations, feature=rng.permutation(names)[index])).verdict
            != "good"
        )


def test_an_image_that_cannot_be_solved_is_named(rng):
    scene = mixed(rng, 12, views=2)
    result = solved(scene, scene.observe(rng, 0.2)[:14])
    assert [transform.image for transform in result.transforms] == ["view_000.png"]
    assert (result.verdict, result.transforms[0].verdict) == ("weak", "good")
    assert said(result, "view_001.png: No pose. Too few")


@pytest.mark.parametrize(
    "change", [{"fx": 1100.0, "fy": 1100.0}, {"distortion": (0.2, 0, 0, 0)}], ids=str
)
@pytest.mark.thorough
def test_wrong_intrinsics_are_not_trusted(rng, change):
    caught = 0
    for _ in range(10):
        scene = corridor(rng, views=3)
        wrong = replace(scene, camera=replace(scene.camera, **change))
        result = solved(wrong, scene.observe(rng, 0.3))
        if said(result, "intrinsics"):
            errors = [
                t.pose.minus(scene.map_T_camera[k]) / t.sigma
                for k, t in enumerate(result.transforms)
            ]
            caught += np.abs(errors).max() < 5
    assert caught == 10


def test_a_wrong_focal_length_that_leaves_small_errors_is_named():
    rng = np.random.default_rng(38000)  # fixed, since it is the example
    scene = corridor(rng, views=3)
    wrong = replace(scene, camera=replace(scene.camera, fx=1100.0, fy=1100.0))
    assert "wrong_intrinsics" in solved(wrong, scene.observe(rng, 0.3)).codes


def test_a_wrong_radius_is_fitted_and_reported(rng):
    scene = before(dot_grid(), rng, 1, (0.6, 0.6))
    result = solved(
        with_pattern(scene, dot_grid(radius=0.012)), scene.observe(rng, 0.2, per_circle=12)
    )
    assert said(result, "1.17 times as large")
    assert_close(result.transforms[0].pose, scene.map_T_camera[0], 2, 0.2)


def test_millimetres_and_symmetry_are_reported(rng):
    scene = mixed(rng, 10)
    huge = Features({name: 1000 * point for name, point in scene.target.points.items()})
    assert said(solved(with_pattern(scene, huge), scene.observe(rng, 0.2)), "millimetres")
    for pattern in (Chessboard(6, 4, 0.05), dot_grid()):
        scene = before(pattern, rng, 1, (1, 1))
        assert said(
            solved(scene, scene.observe(rng, 0.2, per_circle=8), unlabelled=True), "symmetric"
        )
    scenes = [SCENES["dots"](rng, 1) for _ in range(4)]
    results = [solved(s, s.observe(rng, 0.2, per_circle=8), unlabelled=True) for s in scenes]
    assert not any(said(result, "symmetric") for result in results)
    assert sum(result.verdict == "good" for result in results) >= 3


def test_features_far_from_the_origin(rng):
    scene = mixed(rng, 3, 5, 1)
    observations, shift, pattern = (
        scene.observe(rng, 0),
        np.array([4e3, -7e3, 30]),
        scene.target.pattern,
    )
    moved = Features(
        {name: point + shift for name, point in pattern.points.items()},
        {name: ends + shift for name, ends in pattern.lines.items()},
        {name: replace(c, center=c.center + shift) for name, c in pattern.circles.items()},
    )
    pose = solved(replace(scene, target=Target(moved)), observations).transforms[0].pose
    assert_close(Pose(pose.rotation, pose.xyz - shift), scene.target_T_camera[0], 0.05, 0.002)


@pytest.mark.parametrize(
    "make", [corridor, lambda rng: mixed(rng, lines=14), lambda rng: SCENES["charuco"](rng, 4)]
)
def test_focal_length_and_aspect_are_estimated(rng, make):
    scene = make(rng)
    guess, options = replace(scene.camera, fx=650.0, fy=720.0), LandmarkOptions(estimate_focal=True)
    location = locate(guess, scene.target, scene.observe(rng, 0.2), options=options)
    errors = np.array([location.camera.fx, location.camera.fy]) - 1000
    assert (np.abs(errors) < 4 * np.array(location.result.details["focal"]["sigma"])).all()
    assert np.abs(errors).max() < 30
    assert chi_square(location.result.transforms[0], scene.map_T_camera[0]) < 25


def test_a_board_seen_square_on_gives_no_focal_length(rng):
    scene = SCENES["charuco"](rng, 1)
    scene = replace(
        scene,
        camera=replace(scene.camera, distortion=()),
        target_T_camera=Pose(np.eye(3), np.array([0.1, 0.1, -0.8]))[None],
    )
    result = solved(scene, scene.observe(rng, 0.2), estimate_focal=True)
    assert result.verdict == "failed"
    assert said(result, "focal length")


def test_unusable_observations_are_refused(rng, monkeypatch):
    scene = mixed(rng, 6, views=3)
    observations = scene.observe(rng, 0.2)
    with pytest.raises(InputError, match="no feature is one of the target's"):
        solved(scene, replace(observations, feature=np.char.add("x", observations.feature)))
    with pytest.raises(InputError, match="'p0' has several pixels"):
        solved(scene, Observations.concatenate([observations, observations[:1]]))
    monkeypatch.setattr(views, "MAX_IMAGES", 2)
    with pytest.raises(InputError, match="limit of 2"):
        solved(scene, observations)


def test_lines_through_one_point_and_points_on_one_line_give_no_pose(rng):
    scene = mixed(rng, 1, views=4)
    star = {str(k): np.array([np.zeros(3), rng.normal(0, 0.15, 3)]) for k in range(6)}
    row = {str(k): np.array([0.05 * k, 0.02 * k, 0]) for k in range(6)}
    for pattern in (Features(lines=star), Features(row)):
        degenerate = with_pattern(scene, pattern)
        assert solved(degenerate, degenerate.observe(rng, 0.3, per_line=5)).verdict == "failed"


@pytest.mark.parametrize("fuse", [False, True])
@pytest.mark.thorough
def test_noise_on_a_circle_is_not_taken_for_wrong_intrinsics(rng, fuse):
    for _ in range(25):
        scene = mixed(rng, 4, 4, 1, views=2).on_an_arm()
        result = solved(scene, scene.observe(rng, 0.3), arm_chain(scene), fuse=fuse)
        assert "wrong_intrinsics" not in result.codes
