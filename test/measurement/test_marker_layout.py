"""Loose markers: their defaults, their file, the search among causes, and the mirror's use of them."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.drive_scenes import NOISE, error_and_sigma, short_drive

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.priors import Evidence
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.intrinsics import wrong_intrinsics
from mirror_calibration.measurement.marker_layout import MarkerLayout
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.drive import DriveOptions, calibrate_drive
from mirror_calibration.mirror.rig import Recording, Rig, calibrate_rig
from mirror_calibration.mirror.simulation.scene import CAMERA, PATTERNS, mirror_scene
from mirror_calibration.model.target import Marker, Markers, Target

LOOSE = PATTERNS["markers"]


def grid(count, size, pitch):
    places = [
        Pose.from_rpy([pitch * (k % 4), pitch * (k // 4), 0], [0, 0, 0]) for k in range(count)
    ]
    return Target(Markers("DICT_5X5_100", {k: Marker(size, p) for k, p in enumerate(places)}))


def mistyped(target, rng, sigma=0.002, of_marker_1=(0,) * 6):
    markers = {}
    for number, marker in target.pattern.markers.items():
        change = rng.normal(0, np.repeat([sigma, 3 * sigma], 3)) + np.multiply(
            of_marker_1, number == 1
        )
        markers[number] = replace(marker, target_T_marker=marker.target_T_marker.perturbed(change))
    return replace(target, pattern=replace(target.pattern, markers=markers))


def test_the_default_suits_a_print_or_a_tape_measure():
    assert MarkerLayout.of(grid(6, 0.05, 0.08)).sigmas[:, 0].max() < 0.0005
    assert MarkerLayout.of(grid(6, 0.15, 0.6)).sigmas[:, 0].min() > 0.003
    assert MarkerLayout.of(grid(1, 0.1, 0)) is None
    assert MarkerLayout.of(grid(24, 0.1, 0.13)) is None


def test_sigmas_are_read_written_and_checked(tmp_path):
    file = tmp_path / "target.yaml"
    text = (
        "type: markers\ndictionary: 5X5_100\nlayout_sigma: {xyz: 0.01, rpy: 0.02}\nmarkers:\n"
        "  0: {size: 0.1, sigma: {xyz: 0, rpy: 0}}\n  1: {size: 0.1, xyz: [1, 0, 0]}\n"
    )
    file.write_text(text)
    file.write_text(target_text(read_target(file)))
    assert MarkerLayout.of(read_target(file)).sigmas.tolist() == [[0, 0], [0.01, 0.02]]
    for wrong, words in (("-0.01", "negative"), ("5", "metres")):
        file.write_text(text.replace("0.01", wrong))
        with pytest.raises(InputError, match=f"layout_sigma.*{words}"):
            read_target(file)


def test_the_basis_is_each_markers_own_motion(rng):
    layout = MarkerLayout.of(Target(LOOSE))
    values, corners = rng.normal(0, 1e-6, layout.unknowns), layout.corners.reshape(-1, 3)
    moved = [
        marker.target_T_marker.perturbed(own[:6]).apply(
            (1 + own[6] + values[-1]) * marker.target_T_marker.inverse().apply(four)
        )
        for marker, own, four in zip(
            LOOSE.markers.values(), values[:-1].reshape(-1, 7), layout.corners, strict=True
        )
    ]
    np.testing.assert_allclose(
        layout.basis(corners) @ values, np.vstack(moved) - corners, atol=1e-11
    )


def test_the_search_agrees_with_trying_every_choice(rng):
    groups, design = ["a", "a", "b", "c", "c"], rng.normal(0, 3, (20, 5))
    information = design.T @ design
    evidence = Evidence(groups, information, information @ [0.5, 0, 40, 1, -1], 0)
    assert evidence.causes({}).scales == evidence.scales({})
    assert evidence.causes({}).probability(["b"]) > 0.999


def test_causes_that_look_alike_share_the_blame():
    information = 100 * np.ones((2, 2))
    causes = Evidence(["a", "b"], information, information @ [20, 0], 0).causes({})
    assert min(causes.scales.values()) > 1
    assert causes.probability(["a"]) == pytest.approx(0.5, abs=0.05)


def test_one_part_or_the_whole_is_widened():
    groups, information = [f"place/{k // 3}" for k in range(24)], 1e4 * np.eye(24)
    for errors, whole, first in (
        ([15] * 3 + [1] * 21, 1, 16),
        ([4] * 24, 4, 1),
        ([0] * 24, 0.25, 1),
    ):
        scales = Evidence(groups, information, information @ errors, 0).scales({})
        assert (scales["place"], scales["place/0"]) == (whole, first)


def test_no_absurd_intrinsics_are_suggested():
    assert "focal length of 901" in wrong_intrinsics(CAMERA, CAMERA.corrected(np.log([1.1, 1.1])))
    assert "fit better" not in wrong_intrinsics(CAMERA, replace(CAMERA, cx=-400.0))


@pytest.mark.parametrize(
    ("change", "codes"),
    [
        ((0,) * 6, []),
        ((0, 0.04, 0, 0, 0, 0), ["wrong_layout"]),
        ((0, 0, 0, 0, 0, 1.57), ["wrong_layout"]),
    ],
)
def test_the_mirror_allows_for_a_rough_layout_and_names_a_wrong_marker(rng, change, codes):
    scene = mirror_scene(rng, 20, pattern=LOOSE)
    target = mistyped(scene.target, rng, of_marker_1=change)
    found = calibrate_mirror(scene.camera, target, scene.observe(rng, 0.3))
    (transform,) = found.result.transforms
    assert [code for code in found.result.codes if code != "uncertain"] == codes
    assert ("marker 1 (" in " ".join(found.result.reasons)) == bool(codes)
    assert (np.abs(transform.pose.minus(scene.base_T_camera)) < MAX_SIGMAS * transform.sigma).all()
    assert found.result.rms_px < 0.5
    assert found.target.pose_sigma.min() > 0


def test_a_rig_allows_for_a_rough_layout(rng):
    scene = mirror_scene(rng, 15, pattern=LOOSE)
    recordings = [Recording("one", "markers", scene.observe(rng, 0.3), 1)]
    rig = Rig({"one": scene.camera}, {"markers": mistyped(scene.target, rng)}, recordings)
    result = calibrate_rig(rig).result
    (transform,) = result.transforms
    assert result.rms_px < 0.5
    assert (np.abs(transform.pose.minus(scene.base_T_camera)) < MAX_SIGMAS * transform.sigma).all()


def test_a_drive_allows_for_a_rough_layout(rng):
    scene = short_drive(rng, pattern=LOOSE)
    target, drive = mistyped(scene.target, rng), DriveOptions(target_height=scene.target_height)
    seen = scene.observe(rng, NOISE)
    done = calibrate_drive(scene.camera, target, seen, scene.odometry, MirrorOptions(), drive)
    error, sigma = error_and_sigma(done, scene)
    assert done.result.rms_px < 3 * NOISE
    assert (np.abs(error) < MAX_SIGMAS * sigma).all()
