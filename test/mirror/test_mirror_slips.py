"""Slips that fit the views perfectly, and the ruler's share of the error."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.mirror import error, reasons, solve
from support.seeds import generator

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.documents import Section, parse_document
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.target import parse_target, target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.checks import start_warnings
from mirror_calibration.mirror.report.progress import Progress
from mirror_calibration.mirror.simulation.scene import BOARD, PATTERNS, mirror_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Target
from mirror_calibration.report.comparison import compare

PLACE = "xyz: [0.17, -0.1, 0.3925]"
POSE = f"pose: {{{PLACE}, facing: +x, up: +z}}\n"


def parsed(text):
    return parse_target(Section(parse_document(text)))


def typed(text, pattern=BOARD):
    return parsed(target_text(Target(pattern)) + text)


def seen(pattern=BOARD, views=10):
    rng = generator()
    scene = mirror_scene(rng, views, pattern=pattern, distance=0.33)
    return scene, scene.observe(rng, 0.3)


@pytest.fixture(scope="module")
def solve_with():
    scene, observations = seen()
    return lambda target: solve(replace(scene, target=target), observations)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pose: {xyz: , facing: +x, up: +z}", "no xyz in"),
        (f"pose: {{{PLACE}}}", "no rotation in"),
        ("pose: {}", "no xyz and no rotation"),
        ("pose:", "pose is empty"),
        ("pose_sigma: {xyz: 0.001, rpy: 0.001}", "but no pose"),
        (POSE + "pose_sigma: {xyz: 0.001}", "pose_sigma has no rpy"),
        (POSE + "pose_sigma: {xyz: 0.001, rpy: 0.3}", "write 0.0052"),
        ("pose: {xyz: [5, -4, 6], facing: +x, up: +z}", "centimetres"),
        ("pose: {xyz: [3, 0, 2.5], facing: +x, up: +z}", "centimetres"),
        (f"pose: {{{PLACE}, quaternion_xyzw: [0.5, -0.5, -0.5, 0.5]}}", "w, x, y, z"),
    ],
)
def test_a_slip_in_the_pose_is_named_and_survives_in_the_copy(solve_with, text, cause):
    target = typed(text)
    result, again = solve_with(target), solve_with(parsed(target_text(target)))
    assert result.verdict == "weak"
    assert cause in reasons(result)
    assert again.reasons == result.reasons
    assert "w, x" in cause or cause in " ".join(start_warnings(target, Tolerance()))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "pose: {xyz: [0, 0, 0], rpy: [0, 0, 0]}",
        "pose: {xyz: [3.62, 0.4, 1.85], facing: +x, up: +z}",
        f"pose: {{{PLACE}, facing: +x, up: -z}}",
        f"pose: {{{PLACE}, quaternion_xyzw: [-0.5, -0.5, 0.5, 0.5]}}",
    ],
)
def test_unusual_poses_raise_no_alarm(solve_with, text):
    assert solve_with(typed(text)).verdict == "good"


def test_a_pose_with_no_sigma_is_measured_by_hand(solve_with):
    by_hand, exact = typed(POSE), typed(POSE + "pose_sigma: {xyz: 0, rpy: 0}")
    for copy in (lambda target: target, lambda target: parsed(target_text(target))):
        rough, fine = solve_with(copy(by_hand)), solve_with(copy(exact))
        added = np.diag(rough.transforms[0].covariance - fine.transforms[0].covariance) ** 0.5
        assert_allclose(added[3:], np.radians(0.3))
        assert_allclose(added[:3], 0.002, rtol=0.1)
        assert (rough.verdict, "by hand" in str(fine.details["notes"])) == ("good", False)
        assert "by hand" in rough.details["notes"][0]
    assert "by hand" in start_warnings(by_hand, Tolerance())[0]
    assert "out of reach" in start_warnings(by_hand, Tolerance(0.001))[0]
    assert not start_warnings(exact, Tolerance())


@pytest.mark.parametrize(
    "text", [POSE + "pose_sigma: {xyz: 0.02, rpy: 0.02}", "pose: {facing: +x, up: +z}"]
)
def test_what_views_cannot_cure_does_not_ask_for_more(text):
    scene, observations = seen()
    views = list(observations.by_image().values())
    few, many = (
        Progress.of(scene.camera, typed(text), views[:n], MirrorOptions()) for n in (4, 10)
    )
    assert (few.enough, many.enough, many.calibration.result.verdict) == (False, True, "weak")


def test_comparing_leaves_out_a_ruler_that_both_share(solve_with, tmp_path):
    (tmp_path / "result.yaml").write_text(result_text(solve_with(typed(POSE))))
    before, exact = read_result(tmp_path), solve_with(typed(POSE + "pose_sigma: {xyz: 0, rpy: 0}"))
    assert_allclose(compare(before, before)[0].sigma, compare(exact, exact)[0].sigma, rtol=1e-6)
    (remeasured,) = compare(before, solve_with(typed(POSE.replace("0.17", "0.173"))))
    assert not remeasured.moved
    assert remeasured.sigma[0] > 0.002 * 2**0.5


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_copies_are_not_views(rng, jitter):
    scene, observations = seen(views=3)
    copy = observations[rng.random(len(observations)) < 0.9]
    pixels = copy.pixel + rng.normal(0, jitter, copy.pixel.shape)
    copy = replace(copy, image=np.char.add(copy.image, " copy"), pixel=pixels)
    once = solve(scene, observations)
    twice = solve(scene, Observations.concatenate([observations, copy]))
    assert (twice.verdict, twice.details["views"], len(twice.rejected)) == ("weak", 3, 3)
    assert_allclose(twice.transforms[0].covariance, once.transforms[0].covariance)


def test_a_second_cameras_rows_are_not_mixed_in():
    scene, left = seen()
    left = replace(left, camera=np.full(len(left), "left"))
    right = replace(left, camera=np.full(len(left), "right"), pixel=left.pixel + 2)[:-1]
    result = solve(scene, Observations.concatenate([right, left]))
    assert result.verdict == "weak"
    assert "Only the rows of 'left'" in reasons(result)
    assert_allclose(error(result, scene), error(solve(scene, left), scene))


def test_swapped_counts_are_told_from_a_board_on_its_side():
    scene, observations = seen(PATTERNS["chessboard"])
    sound = solve(scene, observations)
    assert (sound.verdict, "swapped" in str(sound.details["notes"])) == ("good", False)
    face_up = replace(scene.target, pose=Pose.from_rpy([0, 0, 0.3], [np.pi, 0, 0]))
    assert "swapped" in solve(replace(scene, target=face_up), observations).details["notes"][0]
    # As the tracker numbers it when asked for 6 by 9.
    row, column = np.divmod(observations.feature.astype(int), 9)
    turned = replace(observations, feature=(6 * column + 5 - row).astype(str))
    swapped = replace(scene.target, pattern=Chessboard(6, 9, 0.025))
    assert "try [9, 6]" in reasons(solve(replace(scene, target=swapped), turned))
    checked = parsed(target_text(swapped) + "counts_checked: true")
    assert solve(replace(scene, target=parsed(target_text(checked))), turned).verdict == "good"
    on_its_side = replace(swapped, pose=swapped.pose @ Pose.from_planar([0, 0.125, -np.pi / 2]))
    result = solve(replace(scene, target=on_its_side), turned)
    assert result.verdict == "good"
    assert np.abs(error(result, scene)).max() < 0.003


@pytest.mark.parametrize("module", ["estimation.robust", "mirror.joint"])
def test_a_fit_cut_short_is_a_finding(monkeypatch, module):
    from mirror_calibration.estimation.solver import solve as fit

    def cut_short(state, terms, **settings):
        if "max_iterations" in settings:
            return fit(state, terms, **settings)
        moved = {**state, "camera": state["camera"].plus(np.full((1, 6), 2e-4))}
        return fit(moved, terms, max_iterations=0)

    monkeypatch.setattr(f"mirror_calibration.{module}.solve", cut_short)
    assert "did not converge" in reasons(solve(*seen(), ideal=module != "mirror.joint"))
