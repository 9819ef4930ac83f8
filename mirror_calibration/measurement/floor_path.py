"""Motion on the floor. A point of the floor is the complex number x + iy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.geometry.arrays import Floats, Ints, tangent_basis
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import log

Complexes = NDArray["np.complexfloating[Any, Any]"]


def on_floor(vectors: Floats) -> Complexes:
    return vectors[..., 0] + 1j * vectors[..., 1]


def in_space(points: Complexes, z: Floats | float = 0.0) -> Floats:
    return np.stack([points.real, points.imag, z + np.zeros(np.shape(points))], axis=-1)


def levelling(up: Floats) -> Floats:
    """A rotation that takes the unit vector `up` to z."""
    return np.vstack([tangent_basis(up), up])


def running_sum(values: NDArray[Any]) -> NDArray[Any]:
    """From zero, so one longer than `values`."""
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])


def lags(count: int) -> list[int]:
    """The lengths, in samples, over which it is worth comparing two paths of `count` samples."""
    return [2**power for power in range(12) if power == 0 or 2**power <= count / 6]


@dataclass(frozen=True, eq=False)
class FloorPath:
    """Positions (N,), and headings (N,) that count whole turns."""

    position: Complexes
    heading: Floats

    @classmethod
    def of_steps(cls, shifts: Complexes, turns: Floats) -> "FloorPath":
        heading = running_sum(turns)
        return cls(running_sum(np.exp(1j * heading[:-1]) * shifts), heading)

    @classmethod
    def flattened(cls, poses: Pose) -> "FloorPath":
        """Step by step in the moving frame, whose z is up, so that a drifting tilt does no harm."""
        steps = poses[:-1].inverse() @ poses[1:]
        return cls.of_steps(on_floor(steps.xyz), log(steps.rotation)[:, 2])

    def __len__(self) -> int:
        return len(self.heading)

    @property
    def poses(self) -> Pose:
        return Pose.from_planar(in_space(self.position, self.heading))

    def between(self, first: Ints | slice, last: Ints | slice) -> tuple[Complexes, Floats]:
        """Shifts, each in the frame that it starts from, and turns."""
        shifts = (self.position[last] - self.position[first]) * np.exp(-1j * self.heading[first])
        return shifts, self.heading[last] - self.heading[first]

    def steps(self, lag: int = 1) -> tuple[Complexes, Floats]:
        return self.between(slice(None, -lag), slice(lag, None))

    def spread(self, most: int) -> Ints:
        """At most `most` samples, evenly by distance and turn. A parked spot counts once."""
        progress = np.zeros(len(self) - 1)
        for size in (np.abs(self.steps()[0]), np.abs(self.steps()[1])):
            if (size > 1e-9).any():
                capped = np.minimum(size, np.quantile(size[size > 1e-9], 0.9))
                progress += capped / capped.sum()
        reached = running_sum(progress) / max(progress.sum(), 1e-9) if len(progress) else [0.0]
        return np.unique(np.floor(np.multiply(reached, most - 1)), return_index=True)[1]
