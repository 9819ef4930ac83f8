"""Equipment that is not what its files say."""

import numpy as np
import pytest
from support.checks import MAX_SIGMAS, assert_jacobians
from support.motion import misses
from support.motion_defects import GROSS, SOURCES, Defects, flawed_drive, grossly_flawed

from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.motion import MotionOptions
from mirror_calibration.motion.knock import knocked_term

SLIGHT = Defects(pixel_noise=0.2, slip=0.002, slam_noise=0.01)
QUICK = ["focal length 6% off", "board bowed by 10 mm", "odometry inverted", "poses in centimetres"]


@pytest.mark.thorough
def test_sigmas_cover_ordinary_defects(rng):
    drives = [flawed_drive(rng, source, rate=2) for source in SOURCES]
    results = [drive.solved().result for drive in drives]
    sigmas = np.abs([misses(r, drive.mount) for r, drive in zip(results, drives, strict=True)])
    assert sigmas.max() < MAX_SIGMAS
    assert 0.4 < np.sqrt(np.mean(sigmas**2)) < 1.6


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.thorough) for n in GROSS]
)
def test_a_gross_defect_is_named(rng, name):
    result = grossly_flawed(rng, name, defects=SLIGHT, rate=2).solved().result
    assert result.codes[0] == GROSS[name][2], result.reasons


def test_a_rolling_shutter_and_a_wavy_floor_are_no_fault_of_the_lens(rng):
    drive = flawed_drive(rng, "board", SLIGHT, rate=2, readout=0.03, floor=0.001)
    result = drive.solved().result
    assert set(result.codes) <= {"uncertain"}
    assert result.rms_px < 0.3
    assert np.abs(misses(result, drive.mount)).max() < MAX_SIGMAS


def test_the_prints_size_is_in_the_covariance_unless_all_is_ideal(rng):
    drive = flawed_drive(rng, "board", SLIGHT, rate=1)
    doubted, ideal = (
        drive.solved(MotionOptions(print_sigma=0.1, ideal=ideal)).result.transforms[0]
        for ideal in (False, True)
    )
    assert doubted.sigma[0] > 0.1 * abs(doubted.pose.xyz[0])
    exact = drive.solved(MotionOptions(ideal=True)).result.transforms[0]
    np.testing.assert_array_equal(ideal.covariance, exact.covariance)


@pytest.mark.parametrize("source", ["corner", "taped tags"])
def test_derivatives_with_the_equipment(rng, source, monkeypatch):
    class CheckedError(Exception):
        pass

    def check(state, terms, *settings):
        state = {n: b.plus(rng.normal(0, 1e-3, b.shape)) for n, b in state.items()}
        path = FloorPath(state["bases"].value[:, 0] + 0j, state["bases"].value[:, 5])
        knocked = knocked_term(terms[1], path, 0.2j, 3)
        for term in [*terms, knocked]:
            assert_jacobians(term, state | {"knock": state["readout"]})
        raise CheckedError

    monkeypatch.setattr("mirror_calibration.motion.equipment.solve_robustly", check)
    with pytest.raises(CheckedError):
        flawed_drive(rng, source, SLIGHT, rate=0.75 if source == "corner" else 1.5).solved()
