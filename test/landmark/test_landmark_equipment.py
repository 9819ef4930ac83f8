"""Imperfect equipment: small errors widen the sigma, and large ones are named."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS, assert_close, numeric_jacobians
from support.flawed_landmarks import FLAWLESS, KINDS, ORDINARY, ROBOTS, Gross, record, scene_of
from support.landmark import said, solved
from support.seeds import generators, seed

from benchmarks import landmark_defects
from mirror_calibration.cli import main
from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Term
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.pose import Pose, align
from mirror_calibration.landmark import LandmarkOptions
from mirror_calibration.landmark.chain import mount_of
from mirror_calibration.landmark.equipment import Equipment
from mirror_calibration.landmark.joint import Problem, Sighting
from mirror_calibration.landmark.simulation.scene import corridor, with_wrong_features
from mirror_calibration.landmark.views import RowsByImage
from mirror_calibration.measurement.marker_layout import MarkerLayout
from mirror_calibration.model.result import Transform
from mirror_calibration.report.folder import input_files


@pytest.mark.parametrize("kind", ["marker sheet", "wall markers", "box"])
def test_the_joint_fits_derivatives(rng, kind):
    scene = scene_of(kind, rng, 1)
    views = RowsByImage(scene.camera, scene.target, scene.observe(rng, 0, per_circle=6))
    layout, (image,) = MarkerLayout.of(scene.target), views
    fitted = np.arange(len(layout.numbers) if layout else 0)
    equipment = Equipment(
        scene.camera, scene.target, views.model, LandmarkOptions(), layout, fitted
    )
    seen = Sighting(views[image], scene.target_T_camera[0].inverse(), views[image].source)
    problem = Problem.of(equipment, {image: seen}, views.places)
    term = Term([(block, problem.view) for block in problem.start], problem.evaluate)
    for analytic, numeric in zip(
        problem.evaluate(problem.start)[1], numeric_jacobians(term, problem.start), strict=True
    ):
        np.testing.assert_allclose(analytic, numeric, atol=1e-4 * np.abs(numeric).max())


@pytest.mark.parametrize(("kind", "robot"), list(zip(KINDS, ROBOTS * 3, strict=True)))
def test_exact_data_give_the_exact_answer(kind, robot):
    recording = record(kind, seed(), 2, robot, FLAWLESS, noise=0)
    result = recording.locate().result
    assert result.transforms
    assert not result.details["equipment"]["corrected"]
    for transform in result.transforms:
        assert_close(transform.pose, recording.truth[transform.image], 0.05, 0.003)


@pytest.mark.thorough
def test_sigmas_cover_ordinary_defects_and_nothing_is_blamed():
    scenes = [landmark_defects.ordinary(seed(draw)) for draw in range(27)]
    _, errors, good, reached, blamed = zip(*scenes, strict=True)
    errors = np.vstack(errors)
    assert (errors < 3).mean() > 0.95
    assert errors[np.concatenate(good) > 0].max() < 5
    assert np.concatenate(reached).mean() > 0.65
    assert sum(map(bool, blamed)) <= 2


@pytest.mark.parametrize(
    ("kind", "gross", "code", "words"),
    [
        ("charuco", Gross(focal=0.1), "wrong_intrinsics", "focal length of 1"),
        ("charuco", Gross(centre_px=70), "wrong_intrinsics", "principal point"),
        ("charuco", Gross(stretch=0.04), "misshapen_target", "stretched"),
        ("charuco", Gross(bow=0.025), "misshapen_target", "bowed"),
        ("charuco", Gross(speed=1.0), "rolling_shutter", "Hold both still"),
        ("wall markers", Gross(marker_shift=0.08), "wrong_layout", "marker 1 ("),
        ("wall markers", Gross(marker_turn=np.pi / 2), "wrong_layout", "marker 1 (does not fit"),
        ("wall markers", Gross(marker_size=0.08), "rescaled_print", "times as large"),
    ],
    ids=str,
)
def test_a_gross_defect_is_named_and_covered(kind, gross, code, words):
    recording = record(kind, seed(), 8, gross=gross, noise=0.2)
    result = recording.locate().result
    assert landmark_defects.CAUSES & set(result.codes) == {code}
    assert said(result, words)
    assert np.abs(recording.deviations(result)).max() < MAX_SIGMAS


def test_wrong_features_are_not_taken_for_a_wrong_lens():
    for rng in generators(12):
        scene = corridor(rng)
        result = solved(scene, with_wrong_features(scene.observe(rng, 0.5), 0.3, rng))
        assert not result.details["equipment"]["corrected"]


def test_a_waved_paper_board_does_not_blame_the_lens_or_list_every_image():
    flaws = replace(FLAWLESS, speed=0.3)
    recording = record("small board", seed(), 30, flaws=flaws, gross=Gross(bow=0.005), noise=0.05)
    result = recording.locate(tolerance=replace(LandmarkOptions().tolerance, position=1e-4)).result
    assert "wrong_intrinsics" not in result.codes
    assert said(result, "view_002.png and 27 more:")


@pytest.mark.parametrize("name", landmark_defects.SLIPS)
@pytest.mark.parametrize("where", ["markers' poses", "hand's poses", "camera's pose"])
def test_the_slip_that_fits_is_named(where, name):
    assert landmark_defects.slip(where, name, seed(len(name)))[0]


def test_a_mount_as_rough_as_stated_does_not_tilt_fused_views():
    recording = record("squares", seed(), 8, "fused", noise=0.1)
    result = recording.locate().result
    assert result.verdict == "good"
    assert np.abs(recording.deviations(result)).max() < MAX_SIGMAS


def test_a_mount_far_beyond_its_sigma_is_a_finding_when_fusing():
    recording = record("charuco", seed(), 8, "fused", FLAWLESS, noise=0.1)
    turned = landmark_defects.slipped(
        recording, "mount", lambda p: p.perturbed(np.repeat([0, 0.025], 3))
    )
    assert "inconsistent_poses" in turned.locate().result.codes


def test_a_typed_mount_counts_as_measured_by_hand_unless_its_sigma_is_given():
    typed = Transform("", "", Pose.identity(), np.zeros((6, 6)))
    assert mount_of(typed, "", None).sigma.min() > 1e-3
    exact = mount_of(typed, "", (0, 0))
    assert mount_of(exact, "", None).sigma.max() < 1e-6


def test_a_negative_sigma_is_refused():
    with pytest.raises(InputError, match="focal_sigma"):
        LandmarkOptions(focal_sigma=-1)


def solve_folder(folder, recording, target=None):
    for name, text in input_files(
        recording.camera, recording.target, recording.observations
    ).items():
        (folder / name).write_text(text)
    files = {
        "camera": "camera.yaml",
        "target": target or "target.yaml",
        "observations": "observations.csv",
    }
    words = [word for flag, name in files.items() for word in (f"--{flag}", folder / name)]
    out = folder / ("again" if target else "out")
    assert main(["landmark", *words, "--no-report", "--out", out]) == 0
    return read_result(out)


def test_a_corrected_layout_is_written_and_solves_well(tmp_path):
    rough = record("wall markers", seed(), 8, flaws=FLAWLESS, noise=0.1)
    true = np.array(list(rough.target.points.values()))
    moves = iter(np.eye(6)[[0, 1, 2, 0, 1, 2]] * np.array([0.002, 0.06, -0.003, 0, 0, 0])[:, None])
    rough = landmark_defects.with_markers(
        rough, lambda m: replace(m, target_T_marker=m.target_T_marker.perturbed(next(moves)))
    )
    assert "marker 1 (" in " ".join(solve_folder(tmp_path, rough).reasons)
    found = np.array(list(read_target(tmp_path / "out/target_refined.yaml").points.values()))
    motion, scale = align(found, true, scaled=True)
    assert np.abs(motion.apply(scale * found) - true).max() < 0.001
    again = solve_folder(tmp_path, rough, "out/target_refined.yaml")
    assert "wrong_layout" not in again.codes
    assert again.rms_px < 0.3
    assert np.abs(rough.deviations(again)).max() < MAX_SIGMAS


def test_corrected_intrinsics_are_written(tmp_path):
    recording = record("charuco", seed(), 8, flaws=FLAWLESS, gross=Gross(focal=0.1), noise=0.1)
    solve_folder(tmp_path, recording)
    assert read_camera(tmp_path / "out/camera.yaml").focal == 1000
    assert read_camera(tmp_path / "out/camera_refined.yaml").focal == pytest.approx(1100, abs=15)


def test_markers_beyond_the_joint_fits_room_are_still_uncertain(monkeypatch):
    recording = record("wall markers", seed(), 3, flaws=replace(FLAWLESS, tape=ORDINARY.tape))
    monkeypatch.setattr("mirror_calibration.landmark.solver.MAX_MARKERS", 2)
    result = recording.locate().result
    assert len(result.transforms) == 3
    assert np.abs(recording.deviations(result)).max() < MAX_SIGMAS
