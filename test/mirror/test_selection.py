"""Which frames of a stream become views."""

import numpy as np
import pytest

from mirror_calibration.mirror.selection import SelectionOptions, ViewSelector, in_runs
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.observations import Observations

MOVES_AND_RESTS = np.concatenate(
    [np.r_[np.linspace(start, start + 60, 10), np.full(30, start + 60)] for start in (0, 60, 120)]
)


@pytest.fixture
def taken(rng):
    scene = mirror_scene(rng, 1)
    view = scene.observe(rng, 0)

    def frames(shifts, period=1 / 30, **options):
        selector = ViewSelector(scene.camera, scene.target.points, SelectionOptions(**options))
        pixels = view.pixel + np.reshape(shifts, (-1, 1, 1))
        pixels = pixels + np.random.default_rng(0).normal(0, 0.15, pixels.shape)
        return [
            i
            for i, frame in enumerate(pixels)
            if selector.offer(Observations.of_image(str(i), view.feature, frame, stamp=i * period))
        ]

    return frames


def test_a_moving_mirror_gives_a_run_of_frames(taken):
    assert taken(5 * np.arange(50)) == list(range(2, 50))


@pytest.mark.parametrize("how", [{"hold_still": True}, {"period": np.nan}, {"period": 1.0}])
def test_but_not_when_told_to_hold_still_or_without_close_stamps(taken, how):
    assert taken(5 * np.arange(50), **how) == []


def test_each_rest_gives_one_view(taken):
    assert taken(np.repeat([0, 50, 100], 100)) == [2, 102, 202]


def test_the_still_views_stay_among_the_moving_ones(taken):
    still, every = taken(MOVES_AND_RESTS, hold_still=True), taken(MOVES_AND_RESTS)
    assert len(still) == 3
    assert set(still) < set(every)
    assert [frame for frame in every if frame % 40 >= 10] == still


def test_a_long_recording_is_thinned_to_runs_from_end_to_end():
    kept = in_runs(list(range(1000)), 200)
    assert (len(set(kept)), kept[0], kept[-1]) == (200, 0, 999)
    assert (np.diff(kept) > 1).sum() == 3
