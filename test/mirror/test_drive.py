"""The camera and the target from a drive before a fixed mirror."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS, assert_close, numeric_jacobians
from support.drive_scenes import NOISE, error_and_sigma, hand_held, short_drive, solved
from support.seeds import generator, generators

from mirror_calibration.cli import main
from mirror_calibration.errors import InputError
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.drive import DriveOptions, calibrate_drive
from mirror_calibration.mirror.simulation.drive import EXACT_ODOMETRY, OdometryErrors, drive_scene
from mirror_calibration.mirror.simulation.household import Defects
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import Chessboard, Target

IDEAL, PERFECT = MirrorOptions(ideal=True), Defects().only()


def assert_covered(calibration, scene):
    error, sigma = error_and_sigma(calibration, scene)
    assert (np.abs(error) < MAX_SIGMAS * sigma).all(), error / sigma
    target = calibration.target
    assert (
        np.abs(target.pose.minus(scene.base_T_target)) <= MAX_SIGMAS * target.pose_sigma + 1e-9
    ).all()


@pytest.fixture(scope="module")
def drive():
    rng = generator()
    scene = short_drive(rng)
    return scene, scene.observe(rng, NOISE, sheet=True)


@pytest.mark.parametrize("lean", [0.0, 0.15])
def test_exact_on_perfect_equipment(lean):
    rng = generator()
    scene = short_drive(rng, defects=PERFECT, errors=EXACT_ODOMETRY, lean=lean)
    done = solved(scene, scene.observe(rng, 0), IDEAL)
    assert_close(done.result.transforms[0].pose, scene.views.base_T_camera, 0.02, 0.002)
    assert_close(done.target.pose, scene.base_T_target, 0.02, 0.002)
    assert done.result.details["mirror_lean"] == pytest.approx(lean, abs=1e-4)


def test_derivatives(drive):
    scene, seen = drive
    fit = solved(scene, seen[seen.stamp < seen.stamp.min() + 14], sheet=True).solution.fit
    for name in ("steps", "floor", "sheet on the floor"):
        term = fit.term(name)
        analytic, numeric = term.evaluate(fit.state)[1], numeric_jacobians(term, fit.state)
        for ours, theirs in zip(analytic, numeric, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5, err_msg=name)


def test_finds_the_odometrys_errors():
    rng = generator()
    errors = OdometryErrors(distance=0.975, turn=1.06, drift=-0.03, delay=0.2)
    scene = short_drive(rng, errors=errors)
    done = solved(scene, scene.observe(rng, NOISE))
    assert_covered(done, scene)
    truth = {"distance_scale": 0.975, "turn_scale": 1.06, "drift": -0.03, "time_offset": 0.2}
    for name, value in truth.items():
        found = done.result.details["odometry"][name]
        assert abs(found["value"] - value) < MAX_SIGMAS * found["sigma"] + 0.004 < 0.04, name


@pytest.mark.parametrize("seen_as", [DIRECT, MIRRORED])
def test_the_floor_sheet_gives_the_height(drive, seen_as):
    scene, seen = drive
    if seen_as == DIRECT:  # such a camera cannot see the floor so near, so the pixels are made here
        points = scene.world_T_sheet.apply(np.array(list(scene.sheet.points.values()))) + [
            0.7,
            0,
            0,
        ]
        stamps, ids = scene.views.stamps[:10], [DIRECT + name for name in scene.sheet.points]
        cameras = (scene.ride.at(stamps) @ scene.views.base_T_camera).inverse()
        pixels = scene.views.true_camera.project(cameras[:, None].apply(points))
        sheet = [Observations.of_image(f"s{i}", ids, each) for i, each in enumerate(pixels)]
        seen = Observations.concatenate([seen[~np.char.startswith(seen.feature, "floor")], *sheet])
    done = solved(scene, seen, sheet=True)
    assert_covered(done, scene)
    assert done.result.transforms[0].sigma[2] < 0.003
    raised = solved(scene, seen, drive=DriveOptions(base_height=0.05), sheet=True)
    assert done.target.pose.xyz[2] - raised.target.pose.xyz[2] == pytest.approx(0.05)


def test_each_source_of_the_height(drive):
    scene, seen = drive
    seen, height = (
        seen[~np.char.startswith(seen.feature, "floor")],
        scene.views.base_T_camera.xyz[2],
    )
    assert_covered(solved(scene, seen, drive=DriveOptions(height=height)), scene)
    assert_covered(solved(scene, seen, drive=DriveOptions(present_height=height)), scene)
    measured = scene.views.target
    assert_covered(calibrate_drive(scene.camera, measured, seen, scene.odometry), scene)
    unknown = solved(scene, seen, drive=DriveOptions()).result
    assert unknown.transforms[0].unobserved == ("z",) and unknown.transforms[0].sigma[2] > 0.999
    unseen = solved(scene, seen, sheet=True).result
    assert unseen.transforms[0].unobserved == ("z",) and "target_not_found" in unseen.codes


@pytest.mark.parametrize("parked", [False, True])
def test_hand_held_views_join_the_fit(parked):
    """Without stamps, or while the odometry says that the robot stands."""
    rng = generator()
    scene = short_drive(rng)
    odometry, end = scene.odometry, scene.odometry.stamps[-1]
    rows = np.minimum(np.arange(len(odometry) + 2000), len(odometry) - 1)
    odometry = replace(odometry, stamps=np.arange(len(rows)) / 20, poses=odometry.poses[rows])
    driven, held = (
        scene.observe(rng, NOISE),
        hand_held(rng, scene, 70, end + 1 if parked else np.nan),
    )
    done = solved(scene, Observations.concatenate([held, driven]), odometry=odometry)
    assert_covered(done, scene)
    assert (
        done.result.details["hand_held_views"] >= 68 and done.result.details["driven_views"] >= 58
    )
    assert len(done.result.details["equipment"]["glass"]) == 2
    assert error_and_sigma(done, scene)[1][4] < error_and_sigma(solved(scene, driven), scene)[1][4]


def test_a_slip_of_the_wheels_is_left_out(drive):
    scene, seen = drive
    shifts, turns = FloorPath.flattened(scene.odometry.poses).steps()
    shifts[300], turns[700] = shifts[300] + 0.15, turns[700] + 0.3
    slipped = replace(scene.odometry, poses=FloorPath.of_steps(shifts, turns).poses)
    done = solved(scene, seen, odometry=slipped)
    assert_covered(done, scene)
    assert done.result.details["steps_left_out"] >= 1


def _in_turn(t, first):
    phase = t % 16 - (0 if first else 8)
    return np.sin(np.pi * np.clip(phase, 0, 8) / 4)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        (lambda t: (0 * t, 0 * t), "did not move"),
        (lambda t: (0.25 * np.sin(t / 2), 0 * t), "only straight"),
        (lambda t: (0 * t, 0.4 * np.sin(t / 2)), "on the spot"),
        (lambda t: (0.2 * np.sin(t / 2), 0.4 * np.sin(t / 2)), "one circle"),
        (lambda t: (0.25 * _in_turn(t, True), 0.4 * _in_turn(t, False)), "one line"),
    ],
)
def test_a_drive_that_cannot_decide_is_refused(route, words):
    rng = generator()
    scene = short_drive(rng, route=route)
    result = solved(scene, scene.observe(rng, NOISE)).result
    assert result.verdict == "failed" and words in result.reasons[0]


def test_drift_does_not_pass_for_turning():
    rng = generator()
    route = lambda t: (0.25 * np.sin(t / 2), 0 * t)  # noqa: E731
    scene = short_drive(rng, route=route, errors=OdometryErrors(drift=0.4))
    result = solved(scene, scene.observe(rng, NOISE)).result
    assert result.verdict == "failed" and result.codes[0] == "degenerate_motion"


def test_slips_are_named(drive):
    scene, seen = drive
    board = replace(scene.target.pattern, square=0.025 / 0.94, marker=0.018 / 0.94)
    assert (
        "implausible_scale"
        in calibrate_drive(scene.camera, Target(board), seen, scene.odometry).result.codes
    )
    in_centimetres = solved(scene, seen, drive=DriveOptions(target_height=39.0))
    assert "implausible_scale" in in_centimetres.result.codes
    another = short_drive(generator(1), route=lambda t: (0.3 * np.sin(t / 3), 0.4 * np.sin(t / 5)))
    assert solved(scene, seen, odometry=another.odometry).result.verdict == "failed"
    poses = scene.odometry.poses
    left_handed = replace(scene.odometry, poses=Pose.from_planar(poses.planar * [1, -1, -1]))
    assert "upside_down" in solved(scene, seen, odometry=left_handed).result.codes


def test_a_chessboard_on_its_side_may_have_its_height_at_another_corner():
    rng = generator()
    scene = short_drive(rng, pattern=Chessboard(9, 6, 0.025))
    seen = scene.observe(rng, NOISE)
    assert "swapped_counts" not in solved(scene, seen).result.codes
    row, column = np.divmod(seen.feature.astype(int), 9)
    turned = replace(seen, feature=(6 * column + 5 - row).astype(str))
    swapped, given = Target(Chessboard(6, 9, 0.025)), DriveOptions(target_height=0.39)
    done = calibrate_drive(scene.camera, swapped, turned, scene.odometry, drive=given)
    assert "swapped_counts" in done.result.codes


def test_unusable_input(drive):
    scene, seen = drive
    with pytest.raises(InputError, match="no image has a stamp"):
        solved(scene, replace(seen, stamp=seen.stamp * np.nan))
    with pytest.raises(InputError, match="different clocks"):
        solved(scene, replace(seen, stamp=seen.stamp + 1e9))
    with pytest.raises(InputError, match="one mirror"):
        solved(scene, seen, MirrorOptions(mirrors=2))
    with pytest.raises(InputError, match="not both"):
        DriveOptions(target_height=0.3, height=0.4)


def test_the_command_writes_a_target_for_a_hand_mirror(tmp_path, monkeypatch):
    scene, out = tmp_path / "scene", tmp_path / "out"
    assert (
        main(
            ["simulate", "mirror", "--drive", "--no-images", "--noise", "0.1", "--out", str(scene)]
        )
        == 0
    )
    inputs = [f"--{name}={scene / name}.yaml" for name in ("camera", "target")]
    inputs += [f"--observations={scene}/observations.csv", "--no-report", f"--out={out}"]
    assert main(["mirror", *inputs, "--target-height=0.39"]) == 2
    inputs += [f"--odometry={scene}/odometry.csv", f"--floor-target={scene}/floor_target.yaml"]
    assert main(["mirror", *inputs]) == 0
    result, found = read_result(out / "result.yaml"), read_target(out / "target_with_pose.yaml")
    error = found.pose.minus(read_target(scene / "target_true.yaml").pose)
    assert result.verdict == "good" and (np.abs(error) < MAX_SIGMAS * found.pose_sigma).all()
    assert read_target(out / "target.yaml").pose is None

    monkeypatch.chdir(out)
    assert main([*result.details["solve_again"].split()[1:], "--no-report"]) == 0
    again = read_result(out / "again" / "result.yaml")
    assert_close(again.transforms[0].pose, result.transforms[0].pose, 0.01, 0.001)


def test_a_later_check_needs_only_the_hand_mirror(drive):
    scene, seen = drive
    later = calibrate_mirror(
        scene.camera, solved(scene, seen).target, hand_held(generator(), scene, 20)
    )
    error, sigma = error_and_sigma(later, scene)
    assert (np.abs(error) < MAX_SIGMAS * sigma).all()


@pytest.mark.thorough
@pytest.mark.parametrize("bumps", [0.0, np.radians(0.05)])
def test_sigmas_match_the_scatter(bumps):
    ratios = []
    for rng in generators(8):
        scene = drive_scene(rng, bumps=bumps)
        ratios.append(np.divide(*error_and_sigma(solved(scene, scene.observe(rng, NOISE)), scene)))
    assert np.abs(ratios).max() < MAX_SIGMAS
    assert 0.4 < np.sqrt(np.square(ratios).mean()) < 1.4
