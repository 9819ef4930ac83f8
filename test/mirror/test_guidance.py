import numpy as np
import pytest
from support.mirror import scenes

from mirror_calibration.geometry.reflection import plane_through
from mirror_calibration.mirror.guidance import instruction
from mirror_calibration.mirror.selection import select_views
from mirror_calibration.model.observations import Observations


@pytest.mark.parametrize(
    ("top", "distance", "words"),
    [
        (-0.02, 0.4, "Tilt the top of the mirror towards the camera."),
        (0.02, 0.4, "Tilt the bottom of the mirror towards the camera."),
        (0, 0.33, "Bring the mirror closer."),
    ],
)
def test_words_match_the_motion(rng, top, distance, words):
    """`top` is how far the mirror's edge 0.2 m above the axis moves away from the camera."""
    scene, _ = next(scenes(1))
    planes = plane_through(
        np.array([[0, 0, 1], [0, top / 0.2, 1]]), np.array([[0, 0, 0.4], [0, 0, distance]])
    )
    now, goal = scene.with_planes(planes[:, None]).observe(rng, 0).by_image().values()
    assert instruction(scene.camera, now.pixel, goal.pixel) == words


def taken(shifts):
    scene, rng = next(scenes(1, views=1))
    view = scene.observe(rng, 0)
    frames = [
        (Observations.of_image(str(i), view.feature, view.pixel + shift, stamp=i / 30), i)
        for i, shift in enumerate(shifts)
    ]
    return [
        number for _, number in select_views(scene.camera, list(scene.target.points), frames, int)
    ]


def test_a_view_is_taken_when_still_and_new():
    assert taken([0, 0.2, 0.1, 0, 10, 40, 40, 40, 40, 1, 1, 1]) == [2, 7]


def test_a_recording_that_never_rests_still_gives_views():
    assert taken(range(0, 100, 10)) == [0, 2, 4, 6, 8]
