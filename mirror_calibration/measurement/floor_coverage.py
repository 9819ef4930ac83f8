"""Which kinds of motion a drive has had."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.rotations import wrap
from mirror_calibration.measurement.floor_path import FloorPath, in_space
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.model.trajectory import Trajectory

STEPS_COMPARED = 100  # of a dense drive: longer steps, so that the odometry's jitter is no motion
Kind = TypeVar("Kind", bound="FloorCoverage")


@dataclass(frozen=True)
class FloorCoverage:
    """`swing` is the range of headings, and `reach` that of places. `off_centre` and `variety` are the
    shares of the shifts that no turning explains, along their main direction and across it."""

    swing: float = 0.0
    reach: float = 0.0
    off_centre: float = 0.0
    variety: float = 0.0

    @classmethod
    def at(cls: type[Kind], trajectory: Trajectory | None, stamps: Floats, offset: float) -> Kind:
        """From the odometry at the `stamps` (in order) of the views so far."""
        if trajectory is None:
            return cls()
        odometry = Odometry(trajectory)
        stamps = stamps[odometry.covers(stamps + offset)]
        return cls.of(odometry.path(stamps, corrections(offset=offset)))

    @classmethod
    def of(cls: type[Kind], path: FloorPath) -> Kind:
        if len(path) < 3:
            return cls()
        facing = np.exp(1j * path.heading)
        lag = max(len(path) // STEPS_COMPARED, 1)
        shifts, turns = (in_space(z[lag:] - z[:-lag])[:, :2] for z in (path.position, facing))
        rest = shifts - turns @ np.linalg.lstsq(turns, shifts, rcond=1e-6)[0]
        shares = np.linalg.svd(rest, compute_uv=False) / (np.linalg.norm(shifts) + 1e-12)
        swing = np.ptp(wrap(path.heading - np.angle(facing.sum())))
        reach = np.hypot(np.ptp(path.position.real), np.ptp(path.position.imag))
        return cls(float(swing), float(reach), *shares.tolist())
