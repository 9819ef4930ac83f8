"""Lenses, mountings, floors and maps that are not as the site says. The world is the benchmark's."""

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.data import ROOT
from support.network import drive, solved
from support.seeds import generator

from mirror_calibration.estimation.widening import causes_of_misfit
from mirror_calibration.network.noise import persistence
from mirror_calibration.network.sightings import arrange_sightings
from mirror_calibration.network.simulation.scene import MARKER, robot_with


@pytest.fixture
def defects(monkeypatch):
    monkeypatch.syspath_prepend(str(ROOT))
    from benchmarks import network_defects

    return network_defects


@pytest.mark.thorough
def test_ordinary_defects_are_covered_and_exact_equipment_would_not_be(defects):
    ratios, codes = {False: [], True: []}, []
    for seed in range(5):
        scene, survey = defects.imperfect_site(generator(seed), cameras=3)
        for ideal in (True, False):
            result = solved(survey, ideal=ideal)
            ratios[ideal] += list(np.divide(*scene.errors(result)))
        codes += result.codes
    assert np.abs(ratios[False]).max() < MAX_SIGMAS < np.abs(ratios[True]).max()
    assert 0.5 < np.sqrt(np.square(ratios[False]).mean()) < 1.6
    assert set(codes) <= {"uncertain"}


@pytest.mark.thorough
@pytest.mark.parametrize("number", range(11))
def test_a_gross_defect_is_named(defects, number):
    gross, needs, code, words = list(defects.DEFECTS.values())[number]
    sites = (
        defects.imperfect_site(generator(seed), gross, cameras=4, **needs) for seed in range(3)
    )
    assert any(defects.names(solved(survey), code, words) for _, survey in sites)


@pytest.mark.thorough
def test_a_move_is_placed_in_its_cameras_sightings(defects):
    knock, shares = defects.Gross(bump=0.035), []
    for seed in range(3):
        _, survey = defects.imperfect_site(generator(seed), knock, cameras=4)
        seen = survey.observations
        for move in (finding.move for finding in solved(survey).findings if finding.move):
            shares.append((seen.stamp[seen.camera == move.camera] < move.stamp).mean())
        if shares:
            break
    assert shares == [pytest.approx(0.6, abs=0.15)]


@pytest.mark.parametrize(
    ("where", "kind"),
    [
        ("poses", "inverted"),
        ("target", "inverted"),
        pytest.param("target", "centimetres", marks=pytest.mark.thorough),
        pytest.param("camera", "wxyz", marks=pytest.mark.thorough),
    ],
)
def test_a_slip_is_named(defects, where, kind):
    survey = drive(cameras=2, robot=robot_with(MARKER, two_way=where == "camera"))[1]
    result = solved(defects.slipped(survey, where, kind))
    assert defects.names(result, defects.SLIPS[kind], where)
    assert "good" not in [result.verdict, *(t.verdict for t in result.transforms)]


def test_a_slip_is_found_from_some_cameras_of_many(defects):
    survey = drive(cameras=7)[1]
    assert solved(defects.slipped(survey, "poses", "inverted")).codes[0] == "inverted_pose"


def test_each_sigma_reaches_the_cameras_and_zero_takes_it_out():
    scene, survey = drive(cameras=2, robot=robot_with(MARKER), drift=(0.005, 0.002))
    usual = scene.errors(solved(survey))[1]
    for option, axis in (("focal", 3), ("print", 2), ("floor", 2), ("map", 0)):
        sigmas = scene.errors(solved(survey, **{f"{option}_sigma": 0}))[1]
        assert (sigmas[:, axis] < usual[:, axis]).all(), option


def test_errors_that_last_count_for_less(rng):
    survey = drive(cameras=2, robot=robot_with(MARKER))[1]
    seen = arrange_sightings(survey.site, survey.observations)
    errors = rng.normal(size=(len(seen), 2))
    errors[seen.observer == 1] = errors[seen.view[seen.observer == 1]]  # four corners err alike
    white, shared = persistence(seen, errors, 2)
    assert white < 1.7 < shared
    assert persistence(seen, 0 * errors, 2).tolist() == [1, 1]


def posterior(rows, values, scales):
    covariance = np.linalg.inv(rows.T @ rows + np.diag(np.array(scales, float) ** -2))
    return (
        covariance @ rows.T @ values,
        covariance,
        np.arange(len(scales))[:, None],
        np.array(scales),
    )


@pytest.mark.parametrize("scales", [[1.0] * 4, [1.0, 64.0, 4.0, 1.0]])
def test_one_cause_is_blamed_whatever_the_fit_began_with(rng, scales):
    rows = 3 * rng.normal(size=(30, 4)) + 3 * rng.normal(size=(30, 1))
    (cause,) = causes_of_misfit(*posterior(rows, rows @ [20, 0, 0, 0], scales))
    assert (cause.group, cause.rivals) == (0, ())
    assert cause.size == pytest.approx(20, rel=0.05)


def test_causes_that_cannot_be_told_apart_are_rivals():
    rows = np.array([[10.0, 10, 0], [0, 0, 10]])
    (cause,) = causes_of_misfit(*posterior(rows, np.array([200.0, 0]), [1.0] * 3))
    assert {cause.group, *(rival.group for rival in cause.rivals)} == {0, 1}
