"""The running estimate of a live drive, and what to drive next."""

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.running import RunningEstimate
from mirror_calibration.motion.sightings import sight


class Progress:
    """`until` is the stamp of the last view taken in. `swing` is between the extreme headings."""

    def __init__(self) -> None:
        self.estimate = RunningEstimate()
        self.until = -np.inf
        self._position, self._heading = 0j, 0.0
        self._headings = np.zeros(2)

    @property
    def swing(self) -> float:
        return float(np.ptp(self._headings))

    def advance(
        self,
        camera: Camera,
        target: Target,
        views: list[Observations],
        odometry: Trajectory,
        offset: float,
    ) -> None:
        """Take in new views. The odometry reaches from `until` to the last of them."""
        stamps = np.array([view.stamp[0] for view in views])
        before = self.until if np.isfinite(self.until) else stamps[0]
        path = Odometry(odometry).path(np.append(before, stamps), corrections(offset=offset))
        shifts, turns = path.between(slice(0, 1), slice(1, None))
        positions = self._position + np.exp(1j * self._heading) * shifts
        headings = self._heading + turns
        self.until, self._position, self._heading = stamps[-1], positions[-1], headings[-1]
        self._headings = np.quantile(np.append(self._headings, headings), [0, 1])
        readings = sight(camera, target, Observations.concatenate(views), headings).readings
        for index, (position, heading) in enumerate(zip(positions, headings, strict=True)):
            self.estimate.add([reading[index, 0] for reading in readings], position, heading)
