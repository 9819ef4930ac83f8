import numpy as np
import pytest
from support.mirror import scenes
from support.seeds import generators
from support.shaky_user import follow_instructions

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.reflection import plane_through
from mirror_calibration.mirror.coach import BRACE, HOLD, NO_TARGET, Aim, Coach
from mirror_calibration.mirror.guidance import Goal
from mirror_calibration.mirror.selection import select_views
from mirror_calibration.model.observations import Observations

UPRIGHT = np.array([0.0, -1.0, 0.0])
NOTHING = Observations.concatenate([])


def coached(rng, normal, distance, up=UPRIGHT, hold_still=False):
    """A coach whose goal is that mirror, and the view in a mirror that is square, at 0.4 m."""
    scene, _ = next(scenes(1))
    planes = plane_through(np.array([[0, 0, 1], normal]), np.array([[0, 0, 0.4], [0, 0, distance]]))
    now, goal = scene.with_planes(planes[:, None]).observe(rng, 0).by_image().values()
    coach = Coach(scene.target.points, hold_still=hold_still)
    points = np.array([scene.target.points[name] for name in goal.feature])
    coach.aim = Aim(scene.camera, Goal(goal.pixel, points), up)
    return coach, now


@pytest.mark.parametrize(
    ("normal", "distance", "up", "words"),
    [
        ([0, -0.12, 1], 0.4, UPRIGHT, "downwards"),
        ([0, 0.12, 1], 0.4, UPRIGHT, "upwards"),
        ([0.12, 0, 1], 0.4, UPRIGHT, "to your right"),
        ([0.12, 0, 1], 0.4, -UPRIGHT, "to your left"),
        ([0.12, 0, 1], 0.4, np.array([1.0, 0, 0]), "downwards"),
        ([0, 0, 1], 0.33, UPRIGHT, "closer"),
    ],
)
def test_words_match_the_motion_of_someone_behind_the_mirror(rng, normal, distance, up, words):
    """The normal points out of the mirror's back, at them."""
    coach, view = coached(rng, normal, distance, up)
    coach.see(view, 0.0, resting=False)
    assert words in coach.instruction


def test_a_lost_target_is_led_back_and_then_sought_afresh(rng):
    coach, view = coached(rng, [0.12, 0, 1], 0.4)
    for step in range(5):
        moved = Observations.of_image("", view.feature, view.pixel + np.array([5 * step, 0]))
        coach.see(moved, step / 10, resting=False)
    coach.see(NOTHING, 1.0, resting=False)
    assert coach.instruction == "Lost it: aim the mirror slowly to your left."
    coach.see(NOTHING, 6.0, resting=False)
    assert coach.instruction == NO_TARGET


def test_a_mirror_that_never_rests_is_told_so(rng):
    coach, view = coached(rng, [0.12, 0, 1], 0.4, hold_still=True)
    said = []
    for now, resting in ((0, False), (5, False), (7, True)):
        coach.see(view, now, resting=resting)
        said.append(coach.instruction)
    assert said == [HOLD, BRACE, "Aim the mirror slowly to your right."]


def test_a_slow_camera_needs_the_mirror_held_still(rng):
    coach, view = coached(rng, [0.12, 0, 1], 0.4)
    for now in np.arange(0, 6, 0.5):
        frame = Observations.of_image("", view.feature, view.pixel, stamp=now)
        coach.see(frame, now, resting=False)
    assert coach.instruction == HOLD


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"roll": np.pi}, marks=pytest.mark.thorough),
        pytest.param({"hold_still": True, "limit": 180}, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_a_shaky_user_who_follows_the_words_gets_good(settings):
    """Within a minute, unless another `limit` is given. One in twenty may not, so a second user has a try."""
    sessions = (follow_instructions(rng, **settings) for rng in generators(2))
    session = next(each for each in sessions if np.isfinite(each.seconds))
    assert (np.abs(session.error) < 3 * Tolerance().per_axis).all()
    assert max(map(len, session.instructions)) <= 60
    assert len(session.instructions) < session.seconds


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
