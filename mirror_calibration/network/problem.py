"""The joint problem: every term, over the cameras, the path, the time offsets and the equipment."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.rotations import wrap
from mirror_calibration.measurement.chain import (
    INTRINSICS,
    Lenses,
    Stage,
    only_member,
    reprojection_term,
)
from mirror_calibration.measurement.localization import Drive, unwrapped
from mirror_calibration.measurement.path_correction import CorrectedPath, Places
from mirror_calibration.measurement.stages import FixedRigid, Rigid
from mirror_calibration.network.equipment import Equipment
from mirror_calibration.network.noise import Noise
from mirror_calibration.network.path import Knots
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import Site

_MIN_HALF_WINDOW = 0.25  # seconds, over which velocity is measured
_ROWS_AT_ONCE = 30_000  # which bounds the memory


class Problem:
    """The sightings at their stamps plus the `applied` time offsets; `time_offsets` is what remains.

    `possible` are the rows at which the robot's pose is known. With no `equipment`, it is exact.
    """

    def __init__(
        self,
        site: Site,
        sightings: SightingTable,
        drive: Drive,
        applied: Floats,
        equipment: Equipment | None = None,
    ) -> None:
        self.equipment = equipment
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
        """Pixels, drift, bridge and the equipment's priors, all with unit noise."""
        sigma, equipment = noise.pixels[self.sightings.observer, None], self.equipment
        warp = equipment.warp if equipment else None
        return [
            replace(self.pixel_term(velocity), sigma=sigma, weights=used.astype(float)),
            self.knots.drift_term(noise.innovation, noise.correlation, warp),
            self.knots.bridge_term(noise.wander),
            *(equipment.prior_terms() if equipment else ()),
        ]

    def pixel_term(self, velocity: Floats | None = None) -> Term:
        """Both directions as one term, with a row for each sighting."""
        split = int((~self.sightings.by_robot).sum())
        bounds = sorted({*range(0, len(self.sightings), _ROWS_AT_ONCE), split, len(self.sightings)})
        parts = [self._one_way(slice(*ends), velocity) for ends in pairwise(bounds)]
        return parts[0] if len(parts) == 1 else _stacked(parts)

    def _one_way(self, rows: slice, velocity: Floats | None) -> Term:
        """What the fixed cameras see of the robot, or the reverse."""
        seen, poses, equipment = self.sightings[rows], self.map_T_base[rows], self.equipment
        mount = self.site.robot.base_T_camera if seen.by_robot[0] else None
        speeds = None if velocity is None else velocity[rows]
        path = CorrectedPath(poses, self.places[rows], seen.observer, speeds, inverse=bool(mount))
        cameras = Rigid("cameras", seen.camera, inverse=not mount)
        stages: list[Stage] = [cameras, path] if mount else [path, cameras]
        if equipment and mount:
            stages[:0] = equipment.marker_stages(seen)
            stages += equipment.robot_camera_stages(poses, mount.xyz)
        elif equipment:
            stages[:0] = equipment.target_stages(seen, poses)
        stages += [FixedRigid(mount.inverse())] if mount else []
        given = self.site.lenses
        lenses = [(lens, own) for n, own in seen.of_observers().items() if (lens := given[n])]
        members = seen.observer if equipment and INTRINSICS in equipment else None
        return reprojection_term(seen.point, stages, Lenses(lenses, members), seen.pixel)


def _stacked(terms: Sequence[Term]) -> Term:
    """Their rows in turn. Where one lacks a block that another links to once, it gets zeros."""
    names = [[name for name, _ in term.links] for term in terms]
    lacking = [sorted(set().union(*names) - set(own)) for own in names]
    orders = [np.argsort([*a, *b], kind="stable") for a, b in zip(names, lacking, strict=True)]

    def joined(parts: Sequence[Sequence[Any]]) -> list[Any]:
        in_order = ([own[i] for i in order] for own, order in zip(parts, orders, strict=True))
        return list(map(np.concatenate, zip(*in_order, strict=True)))

    def evaluate(state: State) -> Linearization:
        residuals, jacobians = zip(*(term.evaluate(state) for term in terms), strict=True)
        filled = [
            [*own, *(np.zeros((*rows.shape, state[name].shape[1])) for name in absent)]
            for rows, own, absent in zip(residuals, jacobians, lacking, strict=True)
        ]
        return np.concatenate(residuals), joined(filled)

    indices = [
        [index for _, index in term.links] + [only_member(len(term.used))] * len(absent)
        for term, absent in zip(terms, lacking, strict=True)
    ]
    links = list(zip(sorted(names[0] + lacking[0]), joined(indices), strict=True))
    return Term(links, evaluate, name=terms[0].name)
