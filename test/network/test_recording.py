"""What is kept of a drive as it comes, and the journal that survives a kill."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.network import assert_same, drive, images_of, solved

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Move
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network import recording as module
from mirror_calibration.network.recording import ODOMETRY, POSES, Recording
from mirror_calibration.network.simulation.scene import LENS, MARKER, POINT
from mirror_calibration.sources.dropping import before_moves
from mirror_calibration.sources.events import dropped_event
from mirror_calibration.sources.journal import Journal

NONE = np.zeros((3, 3))


@pytest.fixture(scope="module")
def survey():
    return drive(cameras=2)[1]


def play(recording, survey):
    for row, stamp in enumerate(survey.poses.stamps.tolist()):
        recording.add_pose(POSES, stamp, survey.poses.poses[row], survey.poses.covariance[row])
    for name, stamp, rows in images_of(survey):
        recording.add_image(name, LENS, stamp, rows.feature.tolist(), rows.pixel)
    return recording


def test_a_bag_that_loops_counts_once(survey):
    twice = play(play(Recording(survey.site), survey), survey)
    assert not twice.restarted
    assert_same(solved(twice.survey()), solved(survey), 0.002)
    assert len(twice.observations()) <= len(survey.observations)


def test_another_drive_on_a_restarted_clock_is_not_mixed_in(survey):
    recording = play(Recording(survey.site), survey)
    counts = recording.counts
    assert play(recording, drive(seed=1, cameras=2)[1]).restarted
    assert recording.counts == counts


def test_standing_still_costs_no_memory(survey, rng):
    events = []
    recording = Recording(survey.site, events.append)
    for stamp in np.arange(0, 30, 1 / 30).tolist():
        recording.add_pose(ODOMETRY, stamp, Pose.identity(), NONE)
        recording.add_image("camera_0", LENS, stamp, ["top"], rng.normal(300, 0.2, (1, 2)))
    assert len(events) == 3
    recording.add_pose(ODOMETRY, 30.0, Pose.from_planar([0.01, 0, 0]), NONE)
    np.testing.assert_allclose(recording.trajectory(ODOMETRY).stamps, [0, 30 - 1 / 30, 30])


@pytest.mark.parametrize(("step", "kept"), [(1.5, 11), (12, 30)])
def test_ten_images_a_second_are_kept_unless_the_target_is_fast(survey, step, kept):
    recording = Recording(survey.site)
    for frame in range(30):
        recording.add_image("camera_0", LENS, frame / 30, ["top"], np.array([[frame * step, 9]]))
    assert recording.counts["camera_0"] == kept


def test_new_intrinsics_start_that_camera_again(survey):
    recording = play(Recording(survey.site), survey)
    other = recording.counts["camera_1"]
    assert not recording.add_image(
        "camera_0", replace(LENS, fx=650), 2000.0, ["top"], np.ones((1, 2))
    )
    assert recording.counts == {"camera_0": 1, "camera_1": other}


def test_refusals(survey, monkeypatch):
    recording = Recording(survey.site)
    with pytest.raises(UndeterminedError, match="Too few poses"):
        recording.survey()
    with pytest.raises(InputError, match="no feature 'tpo'; did you mean 'top'"):
        recording.add_image("camera_0", LENS, 0.0, ["tpo"], np.ones((1, 2)))
    with pytest.raises(InputError, match="not finite"):
        recording.add_pose(POSES, 0.0, Pose.identity(), NONE * np.nan)
    monkeypatch.setattr(module, "MAX_SIGHTINGS", 50)
    with pytest.raises(InputError, match="limit of 50 sightings"):
        play(recording, survey)
    assert len(recording.observations()) == 50


def test_the_journal_gives_back_the_same_drive(survey, tmp_path):
    journal = Journal(tmp_path, POINT)
    before = play(Recording(survey.site, journal.add), survey)
    journal.save()
    after, journal = Recording(survey.site), Journal(tmp_path, POINT)
    assert journal.resume(after.replay) is not None
    assert_same(solved(after.survey()), solved(before.survey()), 1e-12)

    journal.add(["lens", "attic", {}])
    journal.save()
    assert json.loads((journal.folder / "part_00001.jsonl").read_text())[1] == "attic"
    for target, message in ((POINT, "no camera 'attic'"), (MARKER, "another target")):
        with pytest.raises(InputError, match=message):
            Journal(tmp_path, target).resume(Recording(survey.site).replay)


def test_the_journal_survives_a_torn_line_and_keeps_what_came_during_a_solve(tmp_path):
    first, second = (["image", "hall", stamp, {"top": [1.0, 2.0]}] for stamp in (1.0, 2.0))
    journal = Journal(tmp_path, POINT)
    journal.add(first)
    with journal.watching() as later:
        journal.add(second)
    journal.save()
    with (journal.folder / "part_00000.jsonl").open("a") as part:
        part.write('["image", "ha')

    def resumed(solved=None):
        events = []
        Journal(tmp_path, POINT).resume(events.append, solved)
        return events

    assert resumed() == [first, second]
    (tmp_path / "solved.csv").write_text("stamp,camera,feature,u,v\n1.0,hall,top,1.0,2.0\n")
    assert resumed(tmp_path / "solved.csv") == [second]
    journal.replace(later)
    assert resumed() == [second]
    journal.replace([])
    assert not journal.folder.exists()


def test_only_the_views_of_a_camera_before_it_moved_are_dropped_for_good(survey, tmp_path):
    seen, name = survey.observations, next(iter(survey.site.cameras))
    knock = np.median(seen.stamp[seen.camera == name])
    journal = Journal(tmp_path, survey.site.robot.target)
    recording = play(Recording(survey.site, journal.add), survey)
    counts = recording.counts

    moves = [Move(stamp=knock, camera=name)]
    gone = before_moves(list(recording.observations().by_image().values()), moves)
    recording.drop(gone)
    journal.add(dropped_event(gone))
    journal.save()
    resumed = Recording(survey.site)
    Journal(tmp_path, survey.site.robot.target).resume(resumed.replay)
    assert resumed.counts == recording.counts == counts | {name: counts[name] - len(gone)}
    assert len(gone) == pytest.approx(counts[name] / 2, rel=0.3)
    assert resumed.image_stamps(name).min() >= knock
