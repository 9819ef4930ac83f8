"""Talks a person to each goal, one motion at a time.

They stand behind the mirror and face the robot. They see neither the glass nor the image, so the words
are of their own left and right, and of the room's up and down, however the camera is mounted.

A *place* of the mirror is how far it aims right and up, in radians, and the logarithm of the target's
apparent size.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.mirror.guidance import Goal
from mirror_calibration.model.observations import Observations

NO_TARGET = "No target: hold the mirror square before the camera."
WAVE = "Wave the mirror slowly: left, right, up and down."
NEW_WAY = "Aim the mirror a little another way."
HOLD = "Hold the mirror still."
BRACE = "Still too shaky: rest the mirror on something."
# Per axis of a place: to make it smaller, and larger.
_MOTIONS = (
    ("aim the mirror slowly to your left.", "aim the mirror slowly to your right."),
    ("aim the mirror slowly downwards.", "aim the mirror slowly upwards."),
    ("draw the mirror slowly away from the robot.", "bring the mirror slowly closer to the robot."),
)
_NOTICEABLE = np.array([np.radians(5), np.radians(5), 0.1])  # less is not worth an instruction
_REACTION_SECONDS = 0.7  # a motion is ended this early
_READING_SECONDS = 1.0  # no instruction gives way sooner, but to a lost target
_LOST_SECONDS = 0.3
_PATIENCE_SECONDS = 4.0  # with a motion that gets nowhere, a lost target, or a shaking mirror
# Either way, in `_NOTICEABLE`s: how far a hand mirror is trusted at first, and more with each goal.
_FIRST_REACH, _GROWTH = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Aim:
    """From the running estimate. `up` is the room's, in the camera's frame."""

    camera: Camera
    goal: Goal
    up: Floats

    @property
    def axes(self) -> Floats:
        """The ways (2, 3) that the target's image goes as the mirror is aimed right, and up."""
        level = self.up * [1, 1, 0]
        up = unit(level) if norm(level) > 0.3 else np.array([0.0, -1.0, 0.0])
        return np.array([cross(np.array([0.0, 0.0, 1.0]), up), -up])

    def place(self, pixels: Floats, points: Floats) -> Floats:
        rays = self.camera.rays(pixels)
        size = np.sqrt(rays.var(axis=0).sum() / max(points.var(axis=0).sum(), 1e-12))
        return np.append(np.arcsin(self.axes @ unit(rays.mean(axis=0))), np.log(max(size, 1e-6)))

    def goal_at(self, place: Floats) -> Floats:
        """The goal's pixels, moved to that place."""
        own, middle = self.place(self.goal.pixels, self.goal.points), self.goal.pixels.mean(axis=0)
        sideways = np.sin(place[:2]) @ self.axes
        ray = np.append(sideways[:2], np.sqrt(max(1 - float(sideways @ sideways), 0.01)))
        return self.camera.project(ray) + (self.goal.pixels - middle) * np.exp(place[2] - own[2])


class Coach:
    """Give `see` every frame, and set `aim` from each estimate. `done` counts what was followed.

    A goal holds until it is reached, though the estimate may have named another meanwhile. Where the
    target was lost, as at the edge of the glass, no goal leads again.
    """

    def __init__(self, points: Mapping[str, Floats], *, hold_still: bool) -> None:
        self._points, self._told_to_hold = points, hold_still
        self._stamps: deque[float] = deque(maxlen=6)
        self.aim: Aim | None = None
        self.instruction, self.done = NO_TARGET, 0
        self._since = self._seen_at = -np.inf
        self._recent: deque[tuple[float, Floats]] = deque()
        self._visited: deque[Floats] = deque(maxlen=2000)
        self._limits = np.array([[-np.inf] * 3, [np.inf] * 3])
        self._reach = _FIRST_REACH * _NOTICEABLE
        self._goal: Floats | None = None
        self._axes_left: list[int] = []
        self._motion: tuple[int, int] | None = None  # its axis and its sign

    @property
    def is_lost(self) -> bool:
        return self.instruction == NO_TARGET

    @property
    def _hold_still(self) -> bool:
        """Also if frames come too seldom to follow a moving mirror."""
        gaps = np.diff(self._stamps)
        return self._told_to_hold or (len(gaps) > 2 and bool(gaps.min() > MAX_FRAME_GAP))

    @property
    def goal_pixels(self) -> Floats | None:
        return self.aim.goal_at(self._goal) if self.aim and self._goal is not None else None

    def see(self, frame: Observations, now: float, *, resting: bool) -> None:
        """`frame` is empty with no target in it. `resting` is as the selection of views judges."""
        if not len(frame):
            self._miss(now)
            return
        self._stamps.append(float(frame.stamp[0]))
        found, self._seen_at = now - self._seen_at > _LOST_SECONDS and not self._recent, now
        if self.aim:
            points = np.array([self._points[name] for name in frame.feature.tolist()])
            self._recent.append((now, self.aim.place(frame.pixel, points)))
            self._visited.append(self._recent[-1][1])
            while len(self._recent) > 2 and now - self._recent[0][0] > _REACTION_SECONDS:
                self._recent.popleft()
        waited = now - self._since
        if self.instruction in (HOLD, BRACE):
            if resting and waited >= _READING_SECONDS:
                self._next_motion(now, followed=True)
            elif waited > _PATIENCE_SECONDS:
                self._say(BRACE, now)
        elif self.is_lost or (found and self.aim and not self._motion):
            self._go_on(now, followed=True)
        elif waited >= _READING_SECONDS:
            arrived = self._has_arrived(resting=resting)
            if arrived or waited > _PATIENCE_SECONDS:
                self._go_on(now, followed=arrived)

    def _has_arrived(self, *, resting: bool) -> bool:
        if not self._motion or self._goal is None or not self._recent:
            return not resting if self._hold_still else self.aim is not None
        axis, sign = self._motion
        soon = self._recent[-1][1] + self._velocity() * _REACTION_SECONDS
        return bool(sign * (self._goal - soon)[axis] <= 0)

    def _velocity(self) -> Floats:
        (began, first), (ended, last) = self._recent[0], self._recent[-1]
        return (last - first) / max(ended - began, _LOST_SECONDS)

    def _go_on(self, now: float, *, followed: bool) -> None:
        if self._hold_still:
            self.done, self._motion = self.done + followed, None
            self._say(HOLD, now)
        else:
            self._next_motion(now, followed=followed)

    def _next_motion(self, now: float, *, followed: bool) -> None:
        self.done += followed
        if not self.aim or not self._recent:
            self._say(NEW_WAY if self._hold_still else WAVE, now)
            return
        here = self._recent[-1][1]
        if self._goal is None or not self._ways(self._goal, here)[self._axes_left].any():
            self._goal, self._axes_left = self._next_goal(self.aim, here), [0, 1, 2]
        ways = self._ways(self._goal, here)
        axis = max(self._axes_left, key=lambda axis: abs(ways[axis]))
        self._axes_left.remove(axis)  # each once: correcting an overshoot would add nothing
        self._motion, self._since = (axis, 1 if ways[axis] > 0 else -1), now
        self.instruction = _MOTIONS[axis][int(ways[axis] > 0)].capitalize()

    @staticmethod
    def _ways(goal: Floats, here: Floats) -> Floats:
        """In noticeable steps; zero where it is less than one."""
        steps = (goal - here) / _NOTICEABLE
        return np.where(np.abs(steps) >= 1, steps, 0.0)

    def _next_goal(self, aim: Aim, here: Floats) -> Floats:
        """The estimate's, or if the mirror is there already, where it has been least."""
        visited = np.array(self._visited)
        middle, reach = visited.mean(axis=0), self._reach
        self._reach = reach + _GROWTH * _NOTICEABLE
        wanted = aim.place(aim.goal.pixels, aim.goal.points)
        goal = wanted.clip(middle - reach, middle + reach).clip(*self._limits)
        if self._ways(goal, here).any():
            return goal
        signs = np.array(list(product((-1, 1), (-1, 1), (0,))))
        corners = (middle + _FIRST_REACH * _NOTICEABLE * signs).clip(*self._limits)
        return corners[norm((corners[:, None] - visited) / _NOTICEABLE).min(axis=1).argmax()]

    def _miss(self, now: float) -> None:
        gone = now - self._seen_at
        if gone > _LOST_SECONDS and self._recent:
            self._turn_back(now)
        elif gone > (_PATIENCE_SECONDS if self.aim else _READING_SECONDS):
            self._say(NO_TARGET, now)

    def _turn_back(self, now: float) -> None:
        """Against the last motion, or if there was hardly any, towards the middle."""
        last, middle = self._recent[-1][1], np.mean(self._visited, axis=0)
        leaving = (2 * self._velocity() + (last - middle) / 2) / _NOTICEABLE
        axis = int(np.abs(leaving).argmax())
        side, sign = int(leaving[axis] > 0), np.sign(leaving[axis])
        reach = max(sign * (last - middle)[axis] - _NOTICEABLE[axis] / 2, _NOTICEABLE[axis])
        self._limits[side, axis] = middle[axis] + sign * reach
        self._recent.clear()
        self._goal = self._motion = None
        self._say(f"Lost it: {_MOTIONS[axis][1 - side]}", now)

    def _say(self, instruction: str, now: float) -> None:
        if instruction != self.instruction:
            self.instruction, self._since = instruction, now
