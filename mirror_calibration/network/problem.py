"""The joint problem: every term, over the cameras, the path and the time offsets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import wrap
from mirror_calibration.measurement.chain import Lens, Lenses, Stage, reprojection_term
from mirror_calibration.measurement.localization import Drive, unwrapped
from mirror_calibration.measurement.path_correction import CorrectedPath, Places
from mirror_calibration.measurement.stages import FixedRigid, Rigid
from mirror_calibration.network.noise import Noise
from mirror_calibration.network.path import Knots
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import Site

_MIN_HALF_WINDOW = 0.25  # seconds, over which velocity is measured


class Problem:
    """The sightings at their stamps plus the `applied` time offsets; `time_offsets` is what remains.

    `possible` are the rows at which the robot's pose is known.
    """

    def __init__(self, site: Site, sightings: SightingTable, drive: Drive, applied: Floats) -> None:
        self.site, self.sightings, self.applied, self._drive = site, sightings, applied, drive
        self._stamps = sightings.stamp + applied[sightings.observer]
        where = drive.at(self._stamps)
        self.knots = Knots(drive, where.progress)
        self.map_T_base, self.possible = where.poses, where.known
        self.places = self.knots.places(where.progress)
        self._window: list[tuple[Floats, Floats, Places]] = []

    def velocity(self, path: Floats) -> Floats:
        """Of the corrected path at each row, by a central difference."""
        if not self._window:
            half, times = max(self._drive.interval, _MIN_HALF_WINDOW), self._drive.poses.stamps
            for stamps in (self._stamps - half, self._stamps + half):
                where = self._drive.at(stamps)
                places = self.knots.places(where.progress)
                self._window.append((stamps.clip(*times[[0, -1]]), unwrapped(where.poses), places))
        (start, before), (end, after) = ((t, p + at.corrections(path)) for t, p, at in self._window)
        change = after - before
        change[:, 2] = wrap(change[:, 2])
        return change / np.maximum(end - start, 1e-3)[:, None]

    def terms(self, noise: Noise, used: Mask, velocity: Floats | None = None) -> list[Term]:
        """Pixels, drift and bridge, all with unit noise."""
        pixels = self.pixel_term(self.site, self.sightings, noise, velocity)
        return [
            replace(pixels, weights=used.astype(float)),
            self.knots.drift_term(noise.innovation, noise.correlation),
            self.knots.bridge_term(noise.wander),
        ]

    def pixel_term(
        self, site: Site, sightings: SightingTable, noise: Noise, velocity: Floats | None = None
    ) -> Term:
        """Both directions as one term, with a row for each sighting."""
        split, robot = int((~sightings.by_robot).sum()), site.robot

        def part(rows: slice, lens: Lens | Lenses, mount: Pose | None = None) -> Term:
            """What the fixed cameras see of the robot, or with its camera's `mount` the reverse."""
            seen, speeds = sightings[rows], None if velocity is None else velocity[rows]
            path = CorrectedPath(
                self.map_T_base[rows], self.places[rows], seen.observer, speeds, inverse=bool(mount)
            )
            stages: list[Stage] = [path, Rigid("cameras", seen.camera, inverse=True)]
            if mount:
                stages = [Rigid("cameras", seen.camera), path, FixedRigid(mount.inverse())]
            return reprojection_term(seen.point, stages, lens, seen.pixel)

        parts = []
        if split:
            rows = sightings[:split].of_observers().items()
            lenses = [(lens, own) for number, own in rows if (lens := site.lenses[number])]
            parts.append(part(slice(split), Lenses(lenses)))
        if split < len(sightings) and robot.intrinsics and robot.base_T_camera:
            parts.append(part(slice(split, None), Lens(robot.intrinsics), robot.base_T_camera))
        whole = parts[0] if len(parts) == 1 else _stacked(parts)
        return replace(whole, sigma=noise.pixels[sightings.observer, None])


def _stacked(terms: Sequence[Term]) -> Term:
    def evaluate(state: State) -> Linearization:
        residuals, jacobians = zip(*(term.evaluate(state) for term in terms), strict=True)
        return np.concatenate(residuals), list(map(np.concatenate, zip(*jacobians, strict=True)))

    links = zip(*(term.links for term in terms), strict=True)
    joined = [(same[0][0], np.concatenate([index for _, index in same])) for same in links]
    return Term(joined, evaluate, name=terms[0].name)
