"""A camera that saw the robot along a line is free to turn about it. What tells, and what settles it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.estimation.significance import CERTAIN
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    cross,
    dot,
    group_sums,
    norm,
    tangent_basis,
    times,
    transposed,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network.site import Grid

MAX_TURN_SIGMA = 0.3  # radians, 1 sigma; beyond it an arc is too bent for a covariance
_MAX_TURN_BIAS = 0.15  # radians; with more, the fit may swing the camera right down to the floor
_BEYOND_NOISE = 0.03  # radians off the line, which no detector's noise reaches
_NARROW = 0.3  # metres RMS from a line, which localisation error alone can give
_HELD = 1e-4  # radians: the sigma of a turn that is held
_TURNS = np.linspace(-np.pi, np.pi, 180, endpoint=False)


@dataclass(frozen=True, eq=False)
class Line:
    centre: Floats
    direction: Floats

    def circle(self, pose: Pose, turns: Floats = _TURNS) -> Pose:
        """The poses that see the line as `pose` does."""
        about = rotations.exp(turns[:, None] * self.direction)
        return Pose(about, self.centre - about @ self.centre) @ pose

    def swing(self, pose: Pose, sigma: float) -> Floats:
        """The covariance of a pose that is `sigma` radians uncertain along its circle."""
        motion = sigma * np.append(cross(self.direction, pose.xyz - self.centre), self.direction)
        return np.outer(motion, motion)

    def at_walls(self, pose: Pose, grid: Grid) -> list[Pose]:
        """Where the circle, coming down from above the line, meets a wall on either side."""
        circle, places = self.circle(pose), []
        top = circle[int(circle.xyz[:, 2].argmax())]
        steps = 2 + int(4 * np.linalg.norm(top.xyz - self.centre) / grid.resolution)
        for side in (1, -1):
            arc = self.circle(top, side * np.linspace(0, np.pi / 2, min(steps, 20_000)))
            if (hits := grid.occupied_at(arc.xyz)).any():
                places.append(arc[int(hits.argmax())])
        return places


@dataclass(frozen=True, eq=False)
class Pass:
    """A camera at `eye` sees `points` along `rays`, in images numbered `view`, to `error` radians."""

    points: Floats
    rays: Floats
    view: Ints
    eye: Floats
    error: float

    @cached_property
    def _spread(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(np.cov(self.points.T, bias=True))

    @cached_property
    def _off_plane(self) -> Floats:
        return self.rays @ np.linalg.eigh(self.rays.T @ self.rays)[1][:, 0]

    @property
    def line(self) -> Line:
        return Line(self.points.mean(axis=0), self._spread[1][:, 2])

    @property
    def is_long(self) -> bool:
        return bool(self._spread[0][2] > _NARROW**2)

    @property
    def is_narrow(self) -> bool:
        blur = self.error * float(np.median(norm(self.points - self.eye)))
        return bool(self._spread[0][1] < max(_NARROW, 5 * blur) ** 2)

    @property
    def has_shape(self) -> bool:
        """Whether most images show three points or more that are not in a line."""
        view = np.unique(self.view, return_inverse=True)[1]
        moments = group_sums(self.rays[:, :, None] * self.rays[:, None], view, int(view.max()) + 1)
        return bool(np.median(np.linalg.eigvalsh(moments)[view, 0]) > (0.1 * self.error) ** 2)

    @property
    def is_straight(self) -> bool:
        """Whether the rays stay in their plane, however the reported points leave their line."""
        off = self._off_plane
        if not self.is_narrow or np.median(np.abs(off)) > _BEYOND_NOISE or self.has_shape:
            return False
        sideways = (self.points - self.line.centre) @ self._spread[1][:, :2]
        sideways /= norm(self.points - self.eye)[:, None]
        rest = off - sideways @ np.linalg.lstsq(sideways, off, rcond=1e-6)[0]
        noise = rest @ rest / max(len(off) - 4, 1) + 1e-10
        return bool(off @ off - rest @ rest < (CERTAIN**2 + 2) * (1 + 20 / len(off)) * noise)

    @property
    def turn_bias(self) -> float:
        """In radians, when only a slight curve fixes the turn: regression dilution.

        A slope fitted with noise on both sides is off by up to the noise's share of the variance.
        """
        if not self.is_narrow or self.has_shape:
            return 0.0
        return self.error**2 / float(np.square(self._off_plane).mean())

    @property
    def leaves_turn_free(self) -> bool:
        return self.is_straight or self.turn_bias > _MAX_TURN_BIAS


def held_turn_term(camera: Ints, poses: Pose, axes: Floats) -> Term:
    """Keeps cameras from turning about `axes`, where only a wall has settled that turn.

    Left free, the fit would swing them down to the floor, from where sideways error is not seen.
    """
    across = tangent_basis(axes)
    own = times(transposed(poses.rotation), across[:, 0])

    def evaluate(state: State) -> Linearization:
        turned = times(state["cameras"].value.rotation[camera], own) / _HELD
        jacobian = np.hstack([0 * turned, cross(turned, across[:, 1])])
        return dot(turned, across[:, 1])[:, None], [jacobian[:, None]]

    return Term([("cameras", camera)], evaluate)
