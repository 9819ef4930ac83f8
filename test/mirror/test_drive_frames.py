"""From the frames of a drive to its views, and on to an answer."""

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.data import ROOT
from support.motion import DriveWriter, assert_found

from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.mirror.drive.selection import DriveSelector, Thinning, select_drive_views
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.mirror.simulation.drive import drive_scene, weaving
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.mirror.simulation.household import WEBCAM
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import FLOOR_SHEET, Target
from mirror_calibration.simulation.rendering import with_noise

SHEET = Target(FLOOR_SHEET)
NAMES, SQUARE = list("0123"), np.array([[0, 0], [99, 0], [0, 99], [99, 99.0]])


def frame(number, shift=0.0, prefixes=("",)):
    features = [prefix + name for prefix in prefixes for name in NAMES]
    pixels = np.tile(SQUARE + shift, (len(prefixes), 1))
    return Observations.of_image(str(number), features, pixels, stamp=number / 30)


def taken(frames, **options):
    selector = DriveSelector(WEBCAM, NAMES, SHEET, SelectionOptions(**options))
    chosen = select_drive_views(selector, ((each, None) for each in frames), lambda _: None)
    return [int(view.image[0]) for view, _ in chosen]


def test_a_crawl_is_motion_and_a_parked_spot_counts_once(rng):
    shifts = np.concatenate([np.arange(300) * 0.1, np.full(300, 30.0), np.full(30, 200.0)])
    frames = [frame(i, shift + rng.normal(0, 0.1, (4, 2))) for i, shift in enumerate(shifts)]
    numbers = np.array(taken(frames))
    assert 12 < (numbers < 300).sum() < 25
    assert ((numbers > 300) & (numbers < 600)).sum() <= 1
    assert (numbers >= 600).sum() == 1
    swift = [frame(i, 10 * min(i, 20)) for i in range(30)]
    assert len(taken(swift)) == 21
    assert len(taken(swift, hold_still=True)) == 1


def test_the_sheet_is_taken_though_the_target_is_parked_or_out_of_sight():
    parts = [("",)] * 3 + [("", MIRRORED)] * 3 + [(DIRECT,)] * 3
    assert taken([frame(i, 0, each) for i, each in enumerate(parts)]) == [0, 3, 6]


def test_a_long_drive_is_thinned_evenly_in_runs_and_keeps_a_rare_sheet():
    thinning = Thinning(200)
    for number in range(3000):
        thinning.add(frame(number, 0, ("", MIRRORED) if number in (1234, 1236) else ("",)))
        assert len(thinning.views) <= 207
    numbers = np.array([int(view.image[0]) for view in thinning.views])
    assert {1234, 1236} < set(numbers)
    assert np.histogram(numbers, 3, (0, 3000))[0].min() >= 55
    assert (np.diff(numbers) == 1).mean() > 0.7


def test_the_demos_sheet_is_the_simulators():
    assert read_target(ROOT / "config/demo_floor_target.yaml").pattern == FLOOR_SHEET


def test_simulate_refuses_what_a_drive_lacks(run, tmp_path):
    status, _, error = run("simulate", "mirror", "--drive", "--waved", "--out", tmp_path / "a")
    assert (status, "--drive cannot go with" in error) == (2, True)


@pytest.mark.thorough
def test_a_bag_of_images_and_odometry(run, rng, tmp_path):
    scene = drive_scene(rng, 24, 1.0, route=weaving(rng, 0.12), odometry_rate=10)
    renderer = drive_renderer(scene)
    with DriveWriter(tmp_path / "bag", "mcap") as bag:
        bag.camera_info("/camera_info", 1, scene.camera)
        bag.odometry("/odom", scene.odometry)
        for view, stamp in enumerate(scene.views.stamps):
            bag.image("/image", stamp, with_noise(renderer.render(view), rng))
    for name, target in (("target", scene.target), ("floor", scene.sheet)):
        (tmp_path / f"{name}.yaml").write_text(target_text(target))
    words = ["mirror", "--bag", tmp_path / "bag", "--target", tmp_path / "target.yaml"]
    words += ["--out", tmp_path / "out", "--no-report", "--floor-target"]
    status, _, error = run(*words, tmp_path / "target.yaml")
    assert (status, "could be taken for" in error) == (2, True)
    assert run(*words, tmp_path / "floor.yaml")[0] == 0
    result = read_result(tmp_path / "out")
    assert not result.transforms[0].unobserved
    assert_found(result, scene.views.base_T_camera, 20, 3)


@pytest.mark.thorough
def test_the_simulated_photos_are_solved_by_the_command_that_is_printed(run, tmp_path):
    said = run("simulate", "mirror", "--drive", "--views", 70, "--out", tmp_path / "drive")[1]
    assert run(*said.splitlines()[-1].split()[1:], "--no-report")[0] == 0
    (found,), (truth,) = (
        read_result(tmp_path / "drive" / name).transforms for name in ("result", "truth.yaml")
    )
    assert not found.unobserved
    assert (np.abs(found.pose.minus(truth.pose)) < MAX_SIGMAS * found.sigma).all()
    assert len(read_observations(tmp_path / "drive/result/observations.csv").by_image()) > 60
