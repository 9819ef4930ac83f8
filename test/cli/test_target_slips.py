"""What `target` writes, and which way up an AprilTag is."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import locate
from mirror_calibration.mirror.simulation.scene import CAMERA
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Marker, Markers, Target
from mirror_calibration.tracking.artwork import marker_ink
from mirror_calibration.tracking.aruco import marker_cells
from mirror_calibration.tracking.tracker import TargetTracker

FAMILY = "DICT_APRILTAG_36h11"


@pytest.mark.parametrize(("drawn_by", "turn"), [("apriltag", 0), ("opencv", np.pi), ("", np.pi)])
def test_a_tag_as_the_apriltag_project_draws_it(tmp_path, drawn_by, turn):
    image = np.full((768, 1024), 230, np.uint8)
    image[264:504, 392:632] = (
        np.kron(marker_cells(FAMILY, 0)[::-1, ::-1] // 255, np.ones((30, 30))) * 200 + 30
    )
    file = tmp_path / "target.yaml"
    file.write_text(
        target_text(Target(Markers(FAMILY, {0: Marker(0.1, Pose.identity())}, drawn_by)))
    )
    camera, target = replace(CAMERA, distortion=(0.0,) * 5), read_target(file)
    found = TargetTracker(camera, target, 0).detect(image)
    result = locate(camera, target, Observations.of_image("a", found.features, found.pixels)).result
    assert abs(result.transforms[0].pose.rpy[2]) == pytest.approx(turn, abs=0.01)
    assert any("drawn_by" in note for note in result.details["notes"]) == (not drawn_by)


def test_artwork_follows_the_drawing():
    plain, turned = (
        marker_ink(FAMILY, 0, np.zeros(2), 1, half_turned=way) for way in (False, True)
    )
    assert_allclose(turned, -plain[::-1][:, [2, 3, 0, 1]])


def test_target_says_who_drew_its_tags_and_keeps_a_file_that_does_not(run, tmp_path):
    words = "target", "--type", "markers", "--dictionary", FAMILY, "--out", tmp_path
    file = tmp_path / "target.yaml"
    assert run(*words)[0] == 0
    assert read_target(file).pattern.drawn_by == "opencv"
    file.write_text(file.read_text().replace("drawn_by: opencv\n", ""))
    assert run(*words)[0] == 0
    assert not read_target(file).pattern.drawn_by


def test_only_its_own_pdf_is_replaced(run, tmp_path):
    pdf, figure, plot = tmp_path / "target.pdf", Figure(), io.BytesIO()
    figure.text(0, 0, "mine")
    figure.savefig(plot, format="pdf")
    pdf.write_bytes(plot.getvalue())
    status, _, complaint = run("target", "--out", tmp_path)
    assert (status, pdf.read_bytes(), list(tmp_path.iterdir())) == (2, plot.getvalue(), [pdf])
    assert "--force" in complaint
    assert run("target", "--out", tmp_path, "--force")[0] == 0
    pdf.write_bytes(pdf.read_bytes().replace(b"mirror_calibration target", b"Matplotlib v3"))
    assert run("target", "--out", tmp_path)[0] == 0  # as the first release signed it


def test_an_empty_key_of_a_marker_survives_in_the_copy(tmp_path):
    file = tmp_path / "target.yaml"
    file.write_text(
        f"type: markers\ndictionary: {FAMILY}\nmarkers: {{0: {{size: 0.1}}, 1: {{size: 0.1, xyz: }}}}"
    )
    for _ in range(2):
        target = read_target(file)
        assert [key for key in target.missing if key.startswith("markers")] == ["markers.1.xyz"]
        file.write_text(target_text(target))
