"""Where a hand holds a mirror, at any instant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Ints, cross, dot, times, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through, reflect

_DOWN = np.array([0.0, 1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Sway:
    """Sums of sines: the arrays are (sines, axes), and frequencies are in hertz."""

    amplitude: Floats
    frequency: Floats
    phase: Floats

    @classmethod
    def drawn(
        cls, rng: np.random.Generator, amplitude: Floats, low: Floats | float, high: Floats | float
    ) -> "Sway":
        shape = amplitude.shape
        return cls(amplitude, rng.uniform(low, high, shape), rng.uniform(0, 2 * np.pi, shape))

    def at(self, stamps: Floats) -> Floats:
        phases = 2 * np.pi * self.frequency * stamps[..., None, None] + self.phase
        return (self.amplitude * np.sin(phases)).sum(axis=-2)


@dataclass(frozen=True, eq=False)
class Held:
    """Each view's mirrors (V, N), in the camera's frame."""

    rest: Pose

    def poses(self, views: Ints, stamps: Floats) -> list[Pose]:
        rotation, xyz = self.rest.rotation, self.rest.xyz
        return [Pose(rotation[views, m], xyz[views, m]) for m in range(xyz.shape[1])]


@dataclass(frozen=True, eq=False)
class Stepped:
    """One mirror that visits the poses `rest` (V,) in turn, for ever: `moving`, then `still`."""

    rest: Pose
    moving: float
    still: float

    def poses(self, views: Ints, stamps: Floats) -> list[Pose]:
        step, elapsed = np.divmod(stamps, self.moving + self.still)
        before, after = (self.rest[(step.astype(int) - back) % len(self.rest)] for back in (1, 0))
        share = (1 - np.cos(np.pi * np.minimum(elapsed / self.moving, 1))) / 2
        return [before.towards(after, share)]


@dataclass(frozen=True, eq=False)
class Waved:
    """One mirror that keeps showing `centre`, the target's, in the camera's frame.

    The axes of `sway` are two tilts from `normal`, the change of `distance`, then a `grip`.
    """

    centre: Floats
    normal: Floats
    distance: float
    sway: Sway

    def poses(self, views: Ints, stamps: Floats) -> list[Pose]:
        sway = self.sway.at(stamps)
        normals = rotations.exp(sway[..., :3] * [1, 1, 0]) @ self.normal
        planes = plane_through(normals, (self.distance + sway[..., 2:3]) * [0, 0, 1])
        middles = crossing(planes, np.zeros(3), reflect(planes, self.centre))
        return [gripped(normals, middles, sway[..., 3:])]


@dataclass(frozen=True, eq=False)
class Passed:
    """No hand: a fixed mirror, as the camera of a driving robot sees it at any stamps."""

    camera_T_mirror: Callable[[Floats], Pose]

    def poses(self, views: Ints, stamps: Floats) -> list[Pose]:
        return [self.camera_T_mirror(stamps)]


Hand = Held | Stepped | Waved | Passed


def crossing(planes: Floats, start: Floats, end: Floats) -> Floats:
    """Where the lines from `start` to `end` meet the planes."""
    share = (planes[..., 3] - dot(planes[..., :3], start)) / dot(planes[..., :3], end - start)
    return start + share[..., None] * (end - start)


def gripped(normals: Floats, middles: Floats, grip: Floats) -> Pose:
    """Upright mirrors at `middles`, moved in their planes by `grip`: across, down and roll."""
    across = unit(cross(_DOWN, normals))
    upright = np.stack([across, cross(normals, across), normals], axis=-1)
    return Pose(
        upright @ rotations.exp(grip * [0, 0, 1]), middles + times(upright, grip * [1, 1, 0])
    )
