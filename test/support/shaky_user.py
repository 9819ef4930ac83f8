"""A person with a shaky hand, who knows only the words on the screen, in simulated time.

They stand behind the mirror and face the robot. The solver's own selection of views, running estimate
and guidance are at the other end, and the images are traced through household equipment.
"""

from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.nodes.guide import Guide
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.mirror.simulation.hand import Passed
from mirror_calibration.mirror.simulation.household import Defects, household_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.detection import Detection

RATE, NOISE = 10, 0.15
TREMOR = np.radians(0.15)  # RMS about each axis: five times the simulator's steady hand
# What the solver's work is taken to cost, in seconds.
ESTIMATE, SOLVE = 0.7, 3.0
# The mirror's axes: aimed to the person's right, and up, in radians; metres towards the robot; then
# metres to their right, and up.
MOTIONS = {
    "your left": (0, -1),
    "your right": (0, 1),
    "downwards": (1, -1),
    "upwards": (1, 1),
    "away from": (2, -1),
    "closer": (2, 1),
}
_WANDER = np.array([0.01, 0.01, 0.004, 0.004, 0.004])  # per root second
_GUESSWORK = np.array([0.06, 0.06, 0.04, 0.025, 0.025])  # in holding it square, by eye
_INERTIA = 0.25  # seconds: with the reaction time, this is the overshoot
# The mirror's x, y and z when it is square before a robot that looks along its x.
_SQUARE = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], float)


class Person:
    """`axes` are zero with the mirror square before the robot. They begin with it lowered."""

    def __init__(self, rng):
        self._rng, self._reaction = rng, rng.uniform(0.4, 0.9)
        self._speed = np.array([*np.radians(rng.uniform(5, 12, 2)), rng.uniform(0.04, 0.1)])
        self.axes, self.velocity = np.array([0, -0.8, 0, 0, -0.2]), np.zeros(5)
        self._read, self.words, self._since = deque(), "", 0.0

    def step(self, now, shown):
        self._read.append((now, shown.lower()))
        while self._read[0][0] <= now - self._reaction:
            if (words := self._read.popleft()[1]) != self.words or now - self._since > 3:
                self.words, self._since = words, now
                self._square = self._rng.normal(0, _GUESSWORK)
                self._slant = self._rng.normal(0, 0.15, 3)  # no motion is pure
        self.velocity += (self._wanted(now) - self.velocity) / (1 + _INERTIA * RATE)
        wander = self._rng.normal(0, _WANDER) / np.sqrt(RATE)
        self.axes = self.axes + self.velocity / RATE + wander * (0.3 if self._holds else 1)
        self.axes[2] = self.axes[2].clip(-0.3, 0.22)  # their arms, and the robot

    @property
    def _holds(self):
        return "still" in self.words

    def _wanted(self, now):
        if "square" in self.words:
            return 1.5 * (self._square - self.axes)
        way = np.zeros(3)
        if "wave" in self.words:
            phase = 1.6 * (now - self._since)
            way = np.array([np.cos(phase), np.sin(1.4 * phase), 0])
        elif "another way" in self.words:
            way[:2] = self._slant[:2] / np.linalg.norm(self._slant[:2])
        elif said := [motion for words, motion in MOTIONS.items() if words in self.words]:
            way = self._slant + said[0][1] * np.eye(3)[said[0][0]]
        else:
            assert not self.words or self._holds or "solve" in self.words, self.words
        return np.append(way * self._speed, [0, 0])

    def mirror(self, middle, ahead):
        """In the base frame, `ahead` seconds on. It turns about its own centre."""
        right, up, closer, across, higher = np.moveaxis(
            self.axes + self.velocity * ahead[..., None], -1, 0
        )
        turn = rotations.exp(np.stack([0 * up, up, -right], axis=-1))
        return Pose(turn @ _SQUARE, middle + np.stack([-closer, across, higher], axis=-1))


@dataclass(frozen=True)
class Session:
    """`seconds` until a `good` result was on the screen, if one was. `error` and `sigma` are its axes'."""

    seconds: float
    error: np.ndarray
    sigma: np.ndarray
    instructions: list


def follow_instructions(rng, *, hold_still=False, roll=0.0, limit=60.0):
    """`roll` is the camera's about its axis, which the person does not know."""
    scene, person = household_scene(rng, 1, defects=Defects(tremor=TREMOR)), Person(rng)
    rolled = scene.base_T_camera @ Pose(rotations.exp(np.array([0, 0, roll])), np.zeros(3))
    scene = replace(scene, layout=replace(scene.layout, base_T_camera=rolled))
    scene = replace(scene, readout=rng.uniform(0.015, 0.03))
    camera, target, options = scene.camera, scene.target, MirrorOptions()
    points = np.array(list(target.points.values()))
    between = (rolled.xyz + target.parent_T_target.apply(points.mean(axis=0))) / 2
    middle = between + [0.39, 0, 0]

    selection = SelectionOptions(hold_still=hold_still)
    taken = MirrorViews(Journal(Path("unsaved"), target), target, [], selection, 3000)
    guide = Guide(taken, target, hold_still=hold_still)
    shown, pending, due_at, estimated, solve_at = [], None, 0.0, 0, 0.0
    for now in np.arange(0, limit - SOLVE, 1 / RATE).tolist():
        instruction = guide.advice().instruction
        shown += [instruction] * (shown[-1:] != [instruction])
        person.step(now, instruction)
        if "solve" in person.words and now >= solve_at:
            views = Observations.concatenate(taken.views)
            result = calibrate_mirror(camera, target, views, options).result
            if result.verdict == "good":
                answer = result.transforms[0]
                return Session(now + SOLVE, answer.pose.minus(rolled), answer.sigma, shown)
            solve_at = now + SOLVE + 5

        hand = Passed(
            lambda stamps, now=now: rolled.inverse() @ person.mirror(middle, stamps - now)
        )
        pixels, seen = replace(scene, hand=hand, stamps=np.array([now])).pixels(
            points, np.zeros(1, int)
        )
        found = Detection.nothing()
        if seen.all():  # a chessboard is found whole, or not at all
            found = Detection(
                list(target.points), pixels[0] + rng.normal(0, NOISE, (len(points), 2))
            )
        view = View(f"{now:.1f}", now, found, camera)
        taken.follow(view)
        taken.offer(view)
        guide.see(view.observations(), now)

        if pending and now >= due_at:
            guide.finish(pending)
            pending, due_at = None, now + 3 * ESTIMATE * taken.extent.is_video
        elif not pending and now >= due_at and len(taken.views) > estimated:
            pending, due_at = guide.estimator(camera, target, options)(), now + ESTIMATE
            estimated = len(taken.views)
    return Session(np.inf, np.full(6, np.nan), np.full(6, np.nan), shown)
