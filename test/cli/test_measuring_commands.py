"""The easier ways to measure, through the commands, and the page that they are measured on."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_close
from support.robot import urdf_text
from support.seeds import seed

from mirror_calibration.errors import InputError
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.mirror import calibrate_mirror
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.target import FLOOR_SHEET, datum_marks
from mirror_calibration.report.comparison import compare
from mirror_calibration.tracking.tracker import TargetTracker

PLATE = Pose.from_rpy([0.05, 0.02, 0.18], [0.1, -0.2, 1.0])


def solve(run, method, folder, out, *words):
    files = {"camera": "camera.yaml", "target": "target.yaml", "observations": "observations.csv"}
    inputs = [word for flag, name in files.items() for word in (f"--{flag}", folder / name)]
    return run(method, *inputs, "--no-report", "--out", out, *words)


def first(folder):
    return read_result(folder).transforms[0]


def against_the_plate(target):
    return replace(target, pose=PLATE.inverse() @ target.parent_T_target, pose_frame="plate")


def test_simulated_marks_reach_the_result_and_its_copy(run, tmp_path):
    scene, out, again = (tmp_path / name for name in ("scene", "out", "again"))
    run("simulate", "mirror", "--marks", "--no-images", "--seed", seed(), "--out", scene)
    assert "fitted to 4 marks" in solve(run, "mirror", scene, out, "--ideal")[1]
    found, target = first(out), read_target(scene / "target.yaml")
    error = found.pose.minus(first(scene / "truth.yaml").pose)
    assert error @ np.linalg.solve(found.covariance, error) < 35
    camera = target.pose.inverse() @ found.pose
    ruler = composed_covariance(target.pose, target.pose_covariance, camera, np.zeros((6, 6)))
    assert np.linalg.eigvalsh(found.covariance - ruler)[0] > 0
    solve(run, "mirror", out, again, "--ideal")
    np.testing.assert_allclose(first(again).covariance, found.covariance, rtol=1e-6)
    (difference,) = compare(read_result(out), read_result(again))
    assert difference.sigma == pytest.approx(np.sqrt(2 * np.diag(found.covariance - ruler)))


def test_a_link_needs_the_urdf_only_the_first_time(run, tmp_path):
    scene, out, urdf = tmp_path / "scene", tmp_path / "out", tmp_path / "robot.urdf"
    run("simulate", "mirror", "--no-images", "--seed", seed(), "--out", scene)
    file, truth = scene / "target.yaml", first(scene / "truth.yaml").pose
    file.write_text(target_text(against_the_plate(read_target(file))))
    status, _, complaint = solve(run, "mirror", scene, out)
    assert (status, "given in 'plate'" in complaint, out.exists()) == (2, True, False)
    links = [("base_link", "plate", PLATE), ("base_link", "camera_optical_frame", truth)]
    urdf.write_text(urdf_text(links))
    assert solve(run, "mirror", scene, out, "--ideal", "--urdf", urdf)[0] == 0
    assert_close(first(out).pose, truth, 5, 0.5)
    assert solve(run, "mirror", out, tmp_path / "again", "--ideal")[0] == 0
    assert_close(first(tmp_path / "again").pose, first(out).pose, 1e-4, 1e-5)


def test_no_method_takes_a_link_for_the_parent(run, tmp_path, rng):
    scene = mirror_scene(rng, 6)
    with pytest.raises(InputError, match="given in 'plate'"):
        calibrate_mirror(scene.camera, against_the_plate(scene.target), scene.observe(rng, 0.2))
    for method in ("landmark", "network"):
        folder, out = tmp_path / method, tmp_path / f"{method}_out"
        run("simulate", method, "--no-images", "--out", folder)
        (file,) = folder.glob("*target.yaml")
        target = against_the_plate(read_target(file))
        words = "--site", folder / "site.yaml", "--poses", folder / "poses.csv"
        words += "--observations", folder / "observations.csv", "--out", out
        file.write_text(target_text(target))
        refusal = run(method, *words) if method == "network" else solve(run, method, folder, out)
        assert (refusal[0], "given in 'plate'" in refusal[2]) == (2, True)
        if method == "landmark":
            file.write_text(target_text(target.placed("map", PLATE)))
            assert solve(run, method, folder, out)[0] == 0
            assert_close(first(out).pose, first(folder / "truth.yaml").pose, 100, 5)


@pytest.mark.parametrize("kind", ["charuco", "markers"])
def test_each_example_in_the_yaml_reads(run, tmp_path, kind):
    run("target", "--type", kind, "--out", tmp_path)
    file = tmp_path / "target.yaml"
    text, targets = file.read_text(), []
    for example in re.findall(r"^# pose:.*\n(?:# (?:  |pose_sigma).*\n)*", text, re.MULTILINE):
        file.write_text(text + re.sub(r"(?m)^# ", "", example))
        targets.append(read_target(file))
    marked, tilted, linked = targets
    assert (marked.marks.findings, tilted.missing, linked.pose_frame) == ((), (), "top_plate")
    assert marked.pose.xyz == pytest.approx(tilted.pose.xyz, abs=1e-3)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm (poppler-utils)")
@pytest.mark.parametrize(
    "words",
    ["--type charuco", "--type chessboard", "--type markers", "--floor-sheet --paper letter"],
)
def test_the_page_is_labelled_and_is_found_directly_and_in_a_mirror(run, tmp_path, words):
    assert run("target", *words.split(), "--out", tmp_path)[0] == 0
    pdf, target = tmp_path / "target.pdf", read_target(tmp_path / "target.yaml")
    subprocess.run(["pdftoppm", "-r", "63.5", "-gray", "-singlefile", pdf, pdf], check=True)
    page = read_photo(tmp_path / "target.pdf.pgm")
    camera = Camera(*page.shape[::-1], 1000, 1000, page.shape[1] / 2, page.shape[0] / 2)
    for mirrors, image in ((1, page[:, ::-1].copy()), (0, page)):
        found = TargetTracker(camera, target, mirrors).detect(image)
        assert len(found) == len(target.points)
    origin = found.pixels[0] / 2500 - target.points[found.features[0]][:2]
    boxes = subprocess.check_output(["pdftotext", "-bbox", pdf, "-"], text=True)
    printed = {
        word: np.array(box, float).reshape(2, 2).mean(axis=0) * 0.0254 / 72 - origin
        for *box, word in re.findall(r'"([\d.]+)" \w+="([\d.]+)" \w+="([\d.]+)" \w+="([\d.]+)">(\w+)<', boxes)
    }  # fmt: skip
    for name, place in datum_marks(target.pattern).items():
        assert np.abs(printed[name] - place[:2]).max() < 0.008
    assert printed["TOP"][1] < printed["A"][1]
    assert boxes.count(">100<") == 2


def test_the_floor_sheet_fits_a4_and_takes_no_other_pattern(run, tmp_path):
    assert " on A4 " in run("target", "--floor-sheet", "--out", tmp_path)[1]
    assert read_target(tmp_path / "target.yaml").pattern == FLOOR_SHEET
    assert "--square" in run("target", "--floor-sheet", "--square", 0.1, "--out", tmp_path)[2]
