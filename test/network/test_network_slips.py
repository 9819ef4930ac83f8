"""Slips in the site and in what was recorded."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support.network import drive, solved, write_folder

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Target
from mirror_calibration.network.checks import input_findings
from mirror_calibration.network.formats.site import read_site, site_files
from mirror_calibration.network.simulation.scene import MARKER, POINT, robot_with


@pytest.fixture(scope="module")
def survey():
    return drive(cameras=2, robot=robot_with(MARKER, two_way=True))[1]


@pytest.mark.parametrize(
    ("where", "pose", "cause"),
    [
        ("robot", {"xyz": [0.1, 0, 0.4]}, "no rotation in the site's robot.camera_pose"),
        ("robot", {"xyz": [10, 0, 40], "rpy": [0, 0, 0]}, "centimetres"),
        ("camera", {}, "no xyz and no rotation in the site's cameras."),
        ("camera", {"xyz": [100, 200, 280], "rpy": [0, 0, 0]}, "centimetres"),
    ],
)
def test_a_slip_in_the_site_survives_in_its_copy(survey, tmp_path, where, pose, cause):
    assert not input_findings(survey)
    files = site_files(survey.site)
    content = yaml.safe_load(files["site.yaml"])
    if where == "robot":
        content["robot"]["camera_pose"] = pose
    else:
        next(iter(content["cameras"].values()))["pose"] = pose
    files["site.yaml"] = yaml.safe_dump(content)
    for folder in (tmp_path / "typed", tmp_path / "copy"):
        write_folder(folder, files)
        site = read_site(folder / "site.yaml")
        assert cause in " ".join(input_findings(replace(survey, site=site)))
        files = site_files(site)


def test_a_target_needs_a_place_unless_its_points_are_in_the_base(survey):
    def findings(target):
        site = replace(survey.site, robot=robot_with(target))
        return " ".join(input_findings(replace(survey, site=site)))

    assert "has no pose" in findings(Target(MARKER.pattern))
    assert "centimetres" in findings(replace(MARKER, pose=Pose.from_planar([10, 5, 0])))
    assert not findings(POINT)
    sigma = np.repeat([0.002, 0], 3)
    assert not findings(replace(MARKER, pose_sigma=sigma, omitted=("pose_sigma.rpy",)))
    assert "no xyz" in findings(
        replace(MARKER, pose_sigma=sigma[::-1], omitted=("pose_sigma.xyz",))
    )


def test_copied_rows_count_once(survey, rng):
    rows = survey.observations
    pixels = rows.pixel + rng.normal(0, 0.05, rows.pixel.shape)
    copy = replace(rows, image=np.char.add(rows.image, "+"), pixel=pixels)
    once = solved(survey)
    twice = solved(replace(survey, observations=Observations.concatenate([rows, copy])))
    for name, entry in once.details["observers"].items():
        assert twice.details["observers"][name]["sightings"] == pytest.approx(
            entry["sightings"], abs=2
        )
    assert_allclose(twice.transforms[0].sigma, once.transforms[0].sigma, rtol=0.1)


@pytest.mark.parametrize(
    "rpy",
    [[np.pi, 0, -np.pi / 2], pytest.param([-np.pi / 2, 0, np.pi / 2], marks=pytest.mark.thorough)],
)
@pytest.mark.thorough
def test_swapped_counts_are_not_good(rpy):
    target = Target(Chessboard(5, 4, 0.04), Pose.from_rpy([0.1, 0, 0.5], rpy))
    _, survey = drive(cameras=2, robot=robot_with(target))
    assert solved(survey).verdict == "good"
    row, column = np.divmod(survey.observations.feature.astype(int), 5)
    turned = replace(survey.observations, feature=(4 * column + 3 - row).astype(str))
    site = replace(survey.site, robot=robot_with(replace(target, pattern=Chessboard(4, 5, 0.04))))
    result = solved(replace(survey, site=site, observations=turned))
    assert "good" not in [transform.verdict for transform in result.transforms]
    assert "try [5, 4]" in result.reasons[-1]
