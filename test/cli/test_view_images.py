"""The views' images in a result folder, and what the report shows of a solve's input."""

import re
import shutil
from dataclasses import replace
from datetime import date

import cv2
import numpy as np
import pytest
from support.bags import BagWriter
from support.checks import assert_close
from support.kept import solved_from_images

from mirror_calibration.formats.images import read_photo, read_photos
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.solves import earlier_solves
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.view_images import plain_folder, read_index
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.scene import CAMERA
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result
from mirror_calibration.report.evidence import PosedTarget, ViewSet
from mirror_calibration.report.gallery import choose_tiles
from mirror_calibration.report.html_poses import target_html
from mirror_calibration.sources.image_store import ImageStore

KEEP = "--no-report", "--keep-images", 100


def assert_same_pose(result, folder):
    assert_close(result.transforms[0].pose, read_result(folder).transforms[0].pose, 1e-3, 1e-4)


def test_the_report_of_photos_and_the_solve_from_their_copies(
    run, mirror, scene_folder, tmp_path, monkeypatch
):
    photos, out = shutil.copytree(scene_folder / "images", tmp_path / "photos"), tmp_path / "out"
    cv2.imwrite(str(photos / "wall.png"), np.zeros(CAMERA.size[::-1], np.uint8))
    day = date.today()
    status, printed, _ = mirror("--images", photos)
    page = (out / "report.html").read_text()
    assert status == 0
    assert str(day) in page or str(date.today()) in page
    assert all(text in page for text in (str(photos), "The target in base_link", "view_images"))
    captions = re.findall("<figcaption>(.*?)</figcaption>", page)
    assert captions[0] == "<strong>wall.png</strong><br>Left out: the target was not found"
    errors = [float(re.search(r">([\d.]+) px", caption)[1]) for caption in captions[1:]]
    assert (errors, page.count("<image ")) == (sorted(errors, reverse=True), 9)
    assert all(link.startswith("data:") for link in re.findall('(?:src|href)="(.*?)"', page))
    assert "lens to the target" in printed
    assert "lens to the mirror" not in printed + page
    assert "lens to the mirror, nearest" in read_result(out).details["ruler"]

    shutil.rmtree(photos)
    again = solved_from_images(run, monkeypatch, out)
    assert_same_pose(again, out)
    assert list(again.rejected) == ["wall.png"]


def test_photos_that_do_not_fit_stay_where_they_are(
    run, mirror, scene_folder, tmp_path, monkeypatch
):
    printed = mirror("--images", scene_folder / "images", "--no-report", "--keep-images", 0.1)[1]
    kept = tmp_path / "out/view_images"
    assert "too large to copy" in printed
    assert [path.name for path in kept.iterdir()] == ["views.csv"]
    assert read_index([kept])[0].file == str(scene_folder / "images/view_000.png")
    assert_same_pose(solved_from_images(run, monkeypatch, kept.parent), kept.parent)


def test_a_bags_views_are_kept_exactly_and_once_through_history(
    run, mirror, scene_folder, tmp_path, monkeypatch
):
    photos = [read_photo(file) for file in sorted((scene_folder / "images").iterdir())][:6]
    sent = {1.7e9 + k / 10: photos[k // 3] for k in range(18)}
    with BagWriter(tmp_path / "bag", "sqlite3") as bag:
        for stamp, image in sent.items():
            bag.image("/eye/image", stamp, image)
    out, words = tmp_path / "out", ["--bag", tmp_path / "bag", "--hold-still"]
    assert mirror(*words)[0] == 0
    assert "/eye/image" in (out / "report.html").read_text()
    frames = list(read_photos([out / "view_images"], CAMERA).frames)
    views = read_observations(out / "observations.csv").by_image()
    assert [(f.name, f.stamp) for f in frames] == [(n, v.stamp[0]) for n, v in views.items()]
    assert len(frames) == 6
    for frame, photo in zip(frames, photos, strict=True):
        assert np.array_equal(frame.image, photo)

    assert mirror(*words, "--no-report")[0] == 0
    assert not (out / "view_images").exists()
    assert mirror(*words, *KEEP, "--base-frame", "other")[0] == 0
    assert run("history", out, "--restore", earlier_solves(out)[0].folder.name)[0] == 0
    copies = list(out.rglob("view_images/*.png"))
    assert (len(copies), len({path.stat().st_ino for path in copies})) == (18, 6)
    again = solved_from_images(run, monkeypatch, out)
    assert_close(again.transforms[0].pose, read_result(out).transforms[0].pose, 1, 0.1)


@pytest.mark.thorough
def test_the_users_images_are_spared_and_ours_are_not_taken_for_theirs(
    run, mirror, scene_folder, tmp_path, monkeypatch
):
    out = shutil.copytree(scene_folder / "images", tmp_path / "out")
    (out / "view_images").mkdir()
    (out / "view_images/00001.png").write_text("mine")
    for _ in range(2):
        assert mirror("--images", out, *KEEP)[0] == 0
    result = read_result(out)
    assert (result.details["views"], result.rejected) == (8, {})
    assert (out / "view_images/00001.png").read_text() == "mine"
    assert len(read_index([out / "result_files/view_images"])) == 8


@pytest.mark.thorough
@pytest.mark.parametrize(
    "scene", ["mirror --mirrors 2", "rig --views 6", "landmark --arm --views 2"]
)
def test_placements_recordings_and_hand_poses_go_with_the_images(run, tmp_path, monkeypatch, scene):
    words = run("simulate", *scene.split(), "--out", tmp_path)[1].splitlines()[-1].split()[1:]
    assert run(*words, *KEEP)[0] == 0
    shutil.rmtree(tmp_path / "images")
    assert_same_pose(solved_from_images(run, monkeypatch, tmp_path / "result"), tmp_path / "result")


@pytest.mark.parametrize("expected", [0, 1000])
def test_a_full_store_keeps_runs_from_all_through(expected):
    store = ImageStore(0.1, expected)
    for key in (("", str(number)) for number in range(1000)):
        if store.wants(key):
            store.add(key, bytes(1000))
        assert len(store.images) <= 100
    kept = [int(name) for _, name in store.images]
    assert len(kept) >= 50
    assert np.diff([*kept, 1000]).max() <= 100
    assert (np.diff(kept) == 1).mean() >= 0.8


def test_images_larger_than_the_store_are_dropped():
    store = ImageStore(0.001)
    for key, size in ((("", "a"), 600), (("", "b"), 2000)):
        assert store.wants(key)
        store.add(key, bytes(size))
    assert list(store.images) == [("", "a")]


def test_a_bounded_number_of_views_shows_every_cause_and_the_worst_fit():
    names = [str(number) for number in range(300)]
    rows = Observations.concatenate([Observations.of_image(n, ["a"], [int(n), 1]) for n in names])
    errors = np.where(rows.image == "217", 3.0, 0.1)[:, None] * [1, 0]
    fit = Residuals(rows.image, rows.pixel, errors, np.ones(300, bool))
    rejected = dict.fromkeys(names[:50], "blurred") | {"60": "bent"}
    result = Result("mirror", "good", rejected=rejected, residuals=fit)
    tiles = choose_tiles(result, {"": ViewSet(rows, CAMERA)})
    assert [tile.cause for tile in tiles] == ["blurred"] * 11 + ["bent"] + [""] * 12
    assert tiles[12].name == "217"

    by_observer = replace(result, residuals=replace(fit, image=np.full(300, "hall")))
    assert choose_tiles(by_observer, {"": ViewSet(rows, CAMERA, observer="hall")})[0].name == "217"


def test_the_report_says_how_the_targets_pose_was_given(tmp_path):
    def shown(text, link_pose=None):
        file = tmp_path / "target.yaml"
        file.write_text(f"type: chessboard\ninner_corners: [10, 7]\nsquare: 0.02\n{text}")
        target = read_target(file).placed("base", link_pose) if link_pose else read_target(file)
        return "".join(target_html(PosedTarget(target, "base"), Result("mirror", "good")))

    pose = "pose: {xyz: [0.1, 0, 0.3], rpy: [0, 0, 0]"
    assert "No pose was given" in shown("")
    assert "measuring by hand" in shown(pose + "}")
    stated = shown(pose + "}\npose_sigma: {xyz: 0.0007, rpy: 0.01}")
    assert "<td>100.0 mm</td><td>0.70 mm</td>" in stated
    assert "by hand" not in stated
    carried = shown(pose + ", frame: lid}", Pose.from_rpy([1, 0, 0], [0, 0, 0]))
    assert "<td>1100.0 mm</td>" in carried
    assert "That was in lid" in carried


def test_no_cameras_name_leads_out_of_the_folder():
    assert [plain_folder(name) for name in ("hall_1", "../a")] == ["hall_1", "%2E%2E%2Fa"]
