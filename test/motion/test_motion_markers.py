"""Markers on a corridor's walls, with no places given."""

from dataclasses import replace

import numpy as np
import pytest
from support.motion import assert_found
from support.motion_defects import CAMERA, TAG, Defects, flawed_drive
from support.seeds import generator

from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.trajectory import trajectory_text
from mirror_calibration.model.observations import Observations
from mirror_calibration.motion.recursive import DriveProgress

DEFECTS = Defects(pixel_noise=0.2, slip=0.002, wheels=(0.012, 0.008), track=0.03, delay=0.03)


@pytest.fixture(scope="module")
def corridor():
    """Each view shows only its largest marker."""
    drive, views = flawed_drive(generator(), "tags", DEFECTS), []
    for view in drive.seen.by_image().values():
        largest = np.ptp(view.pixel[:, 1].reshape(-1, 4), axis=1).argmax()
        views.append(view[4 * largest + np.arange(4)])
    return replace(drive, seen=Observations.concatenate(views))


def test_markers_never_seen_together_give_the_mounting_and_their_layout(run, corridor, tmp_path):
    markers = "".join(f"  {number}: {{size: {TAG}}}\n" for number in range(10))
    inputs = {
        "target": f"type: markers\ndictionary: DICT_4X4_50\nmarkers:\n{markers}",
        "camera": camera_text(CAMERA),
        "observations": observations_text(corridor.seen),
        "odometry": trajectory_text(corridor.odometry),
    }
    for name, text in inputs.items():
        (tmp_path / name).write_text(text)
    words = [word for name in inputs for word in (f"--{name}", tmp_path / name)]
    assert run("motion", *words, "--no-report", "--out", tmp_path / "out")[0] == 0
    assert_found(read_result(tmp_path / "out"), corridor.mount, 35, 1.5)

    found = read_target(tmp_path / "out/target_refined.yaml").pattern.markers
    seen = sorted({int(name.split(":")[0]) for name in corridor.seen.feature})
    assert list(found) == seen
    places = np.array([marker.target_T_marker.xyz for marker in found.values()])
    truth = corridor.tags[seen[0]].inverse().apply(corridor.tags.xyz[seen])
    assert np.abs(places - truth).max() < 0.25
    apart = [np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (places, truth)]
    np.testing.assert_allclose(*apart, atol=0.06)


def test_the_running_estimate_passes_from_marker_to_marker(rng):
    drive, progress = flawed_drive(rng, "tags", Defects(), rate=8), DriveProgress()
    views = list(drive.seen.by_image().values())
    for first in range(0, len(views), 25):
        progress.advance(CAMERA, drive.target, views[first : first + 25], drive.odometry, 0)
    error = progress.estimate.mount.minus(drive.mount)
    assert np.linalg.norm(error[:2]) < 0.01
    assert np.linalg.norm(error[3:]) < 0.01


def test_markers_that_are_each_seen_once_are_refused(corridor):
    marker = np.array([name.split(":")[0] for name in corridor.seen.feature])
    first = corridor.seen.image[np.unique(marker, return_index=True)[1]]
    once = replace(corridor, seen=corridor.seen[np.isin(corridor.seen.image, first)])
    assert once.solved().result.codes == ["too_few_views"]
