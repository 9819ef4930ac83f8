"""Never confidently wrong."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support.checks import assert_close
from support.data import mirror_inputs
from support.guided import views_until_good
from support.mirror import error, reasons, scenes, solve
from support.seeds import seed

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror import calibrate_mirror
from mirror_calibration.mirror.simulation.scene import PATTERNS, three_points
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Features, Target


def errors_over_sigma(warp, **settings):
    results = [(solve(s, s.observe(rng, 0.3, warp)), s) for s, rng in scenes(30, **settings)]
    return np.array(
        [error(result, scene) / result.transforms[0].sigma for result, scene in results]
    )


@pytest.mark.parametrize("views", [10, 20])
@pytest.mark.thorough
def test_sigma_matches_the_scatter_of_clean_scenes(views):
    assert 0.6 < np.sqrt(np.mean(errors_over_sigma(0, views=views) ** 2)) < 1.25


@pytest.mark.parametrize("views", [4, 20])
@pytest.mark.thorough
def test_sigma_covers_errors_shared_within_a_view(views):
    assert (np.abs(errors_over_sigma(0.003, views=views)) < 3).mean() >= 0.95


@pytest.mark.thorough
def test_subsets_of_real_views_cover_the_full_answer():
    camera, target, observations = mirror_inputs("monitor_chessboard")
    full = calibrate_mirror(camera, target, observations).result.transforms[0].pose
    subsets = [s for size in (3, 4) for s in combinations(np.unique(observations.image), size)]
    results = [
        calibrate_mirror(camera, target, observations[np.isin(observations.image, s)]).result
        for s in subsets
    ]
    answers = [transform for result in results for transform in result.transforms]
    assert len(answers) >= 12
    assert sum((np.abs(t.pose.minus(full)) > 3 * t.sigma).any() for t in answers) <= 2


def test_one_wrong_board_among_four_real_photos():
    camera, target, observations = mirror_inputs("monitor_chessboard")
    four = observations[observations.image != "input5"]
    wrong, ids = four.image == "input3", four.feature.astype(int)
    result = calibrate_mirror(
        camera, target, replace(four, feature=np.where(wrong, 69 - ids, ids).astype(str))
    ).result
    assert list(result.rejected) == ["input3"]
    assert_close(
        result.transforms[0].pose,
        calibrate_mirror(camera, target, four[~wrong]).result.transforms[0].pose,
        0.2,
        0.02,
    )


@pytest.mark.parametrize(("motion", "word"), [("hinged", "hinge"), ("parallel", "parallel")])
@pytest.mark.parametrize(
    ("views", "noise", "warp"), [(3, 0.3, 0), (20, 0.3, 0), (10, 1, 0.003), (10, 0, 0)]
)
@pytest.mark.thorough
def test_degenerate_mirrors_are_refused(motion, word, views, noise, warp):
    for scene, rng in scenes(3, motion=motion, views=views):
        result = solve(scene, scene.observe(rng, noise, warp))
        assert (result.verdict, len(result.transforms)) == ("failed", 0)
        # Of three parallel mirrors, two may be so close that they count as one view.
        assert word in result.reasons[0] or (views == 3 and "repeat another" in reasons(result))


@pytest.mark.thorough
def test_rival_poses_of_three_points_do_not_hide_parallel_mirrors():
    for scene, rng in scenes(6, motion="parallel", views=10, pattern=three_points()):
        assert solve(scene, scene.observe(rng, 0.5)).verdict == "failed"


def test_the_hinge_is_named_in_the_base_frame():
    scene, rng = next(scenes(1, motion="hinged"))
    assert "1.00) in base_link. Also tilt it up and down" in reasons(
        solve(scene, scene.observe(rng, 0.05))
    )


def test_a_wall_mirror_passes():
    """About one in fifty is just beyond the tolerance."""
    walls = scenes(5, motion="wall", views=30)
    results = [solve(scene, scene.observe(rng, 0.3), ideal=True) for scene, rng in walls]
    assert sum(result.verdict == "good" for result in results) >= 4
    assert all("above the tolerance" in reason for r in results for reason in r.reasons)


@pytest.mark.parametrize("first_after", [10, 17])
@pytest.mark.parametrize("axis", range(3))
def test_a_camera_that_moved_is_caught(axis, first_after):
    """Along the line of sight, three views can pass for a nearer mirror: one time in five."""
    hardest, caught = (axis, first_after) == (0, 17), 0
    for scene, rng in scenes(10 if hardest else 2):
        moved = replace(scene, base_T_camera=scene.base_T_camera.perturbed(0.1 * np.eye(6)[axis]))
        before, after = scene.observe(rng, 0.3), moved.observe(rng, 0.3)
        name = scene.names[first_after]
        parts = [before[before.image < name], after[after.image >= name]]
        result = solve(scene, Observations.concatenate(parts))
        assert hardest or result.verdict != "good"
        caught += any(
            f"moved part way: the views from 'view_{first_after + k:03d}'" in reasons(result)
            for k in (-1, 0, 1)
        )
    assert caught >= (4 if hardest else 1)


@pytest.mark.parametrize("factor", [0.7, 1.05, 1.4])
def test_wrong_intrinsics_are_caught_and_the_focal_length_given(factor):
    scene, rng = next(scenes(1))
    other = replace(scene.camera, fx=scene.camera.fx * factor, fy=scene.camera.fy * factor)
    result = solve(replace(scene, camera=other), scene.observe(rng, 0.3))
    assert result.verdict != "good"
    assert int(reasons(result).split("focal length of ")[1].split()[0]) == pytest.approx(
        scene.camera.focal, rel=0.03
    )


def test_a_symmetric_board_is_relabelled_and_doubted():
    scene, rng = next(scenes(1, pattern=Chessboard(8, 6, 0.025)))
    observations = scene.observe(rng, 0.3)
    turned, ids = np.isin(observations.image, scene.names[::3]), observations.feature.astype(int)
    result = solve(
        scene, replace(observations, feature=np.where(turned, 47 - ids, ids).astype(str))
    )
    assert_close(result.transforms[0].pose, scene.base_T_camera, 6, 0.5)
    assert (result.verdict, result.rejected) == ("weak", {})
    assert "symmetric" in reasons(result)


@pytest.mark.parametrize("as_points", [False, True])
def test_millimetres_are_caught(as_points):
    scene, rng = next(scenes(1))
    target = Target(Chessboard(9, 6, 25))
    target = Target(Features(target.points)) if as_points else target
    assert "millimetres" in reasons(solve(replace(scene, target=target), scene.observe(rng, 0.3)))


@pytest.mark.parametrize("pattern", ["charuco", "markers"])
def test_two_reflections_taken_for_one_are_caught(pattern):
    scene, rng = next(scenes(1, mirrors=2, views=8, distance=0.2, pattern=PATTERNS[pattern]))
    observations = scene.observe(rng, 0.1)
    result = solve(scene, observations[observations.placement == "p0"], mirrors=1)
    assert result.verdict != "good"
    assert "number of reflections" in reasons(result)


def test_direct_views_of_a_moving_board_fail(rng):
    scene, _ = next(scenes(1))
    poses = Pose.from_rpy(
        rng.normal([-0.1, -0.06, 0.6], 0.08, (12, 3)), rng.normal(0, 0.3, (12, 3))
    )
    ids, points = list(scene.target.points), np.array(list(scene.target.points.values()))
    views = [
        Observations.of_image(str(i), ids, scene.camera.project(p.apply(points)))
        for i, p in enumerate(poses)
    ]
    result = solve(scene, Observations.concatenate(views))
    assert result.verdict == "failed"
    assert "number of reflections" in reasons(result)


@pytest.mark.parametrize(("views", "verdict"), [(2, "failed"), (5, "weak")])
def test_few_views(views, verdict):
    scene, rng = next(scenes(1, views=views))
    result = solve(scene, scene.observe(rng, 0.01))
    assert result.verdict == verdict
    assert "too few" in reasons(result).lower()


def test_the_targets_pose_sigma_enters_the_covariance():
    scene, rng = next(scenes(1))
    target = replace(scene.target, pose_sigma=np.array([0.01, 0, 0, 0, 0, 0.02]))
    result = solve(replace(scene, target=target), scene.observe(rng, 0.01), ideal=True)
    arm = scene.base_T_camera.xyz - target.pose.xyz
    expected = [np.hypot(0.01, 0.02 * arm[1]), 0.02 * abs(arm[0]), 0, 0, 0, 0.02]
    np.testing.assert_allclose(result.transforms[0].sigma, expected, atol=2e-4)
    assert "pose_sigma" in reasons(result)


@pytest.mark.thorough
def test_guidance_needs_far_fewer_views_than_chance():
    """Counted beyond the six that every good result needs."""
    guided, random = (
        sum(
            views_until_good(seed(draw), guided=guided, ideal=True, noise=0.8) - 6
            for draw in range(4)
        )
        for guided in (True, False)
    )
    assert guided < 0.5 * random
