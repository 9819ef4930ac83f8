"""The stage between a localised robot and the map, with the path's error and the clocks unknown.

The block `path` (K, 3) holds corrections to x, y and yaw at a chain of knots, and `time_offsets`
(C, 1) what remains of each camera's time offset.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Link, State
from mirror_calibration.geometry.arrays import Floats, Ints, dot, times, transposed
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import Backward


@dataclass(frozen=True, eq=False)
class Places:
    """Each is `share` of the way from `knot` to the next. Unless `between`, every share is zero."""

    knot: Ints
    share: Floats
    between: bool

    def __getitem__(self, rows: slice) -> "Places":
        return Places(self.knot[rows], self.share[rows], self.between)

    def corrections(self, path: Floats) -> Floats:
        onward = path[np.minimum(self.knot + 1, len(path) - 1)]
        return path[self.knot] + self.share[:, None] * (onward - path[self.knot])


@dataclass(frozen=True, eq=False)
class CorrectedPath:
    """From the base to the map, or with `inverse` back. `map_T_base` is as localisation gave it.

    With a `velocity` (M, 3), the robot moves along that by the time offset of each row's `camera`.
    """

    map_T_base: Pose
    places: Places
    camera: Ints
    velocity: Floats | None = None
    inverse: bool = False

    @property
    def links(self) -> list[Link]:
        knot, share = self.places.knot, self.places.share
        links = [("path", knot)]
        if self.places.between:  # the second knot of a row on a knot is any neighbour
            links.append(("path", np.where((share > 0) | (knot == 0), knot + 1, knot - 1)))
        return links if self.velocity is None else [*links, ("time_offsets", self.camera)]

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]:
        corrections = self.places.corrections(state["path"].value)
        if self.velocity is not None:
            corrections += state["time_offsets"].value[self.camera] * self.velocity
        rotation, yaw = self.map_T_base.rotation, corrections[:, 2]
        base = np.asfortranarray(self.map_T_base.xyz + corrections * [1, 1, 0])
        arms = points - base if self.inverse else _about_z(times(rotation, points), yaw)

        def backward(by_out: Floats, upstream: bool) -> tuple[Floats, list[Floats]]:
            if self.inverse:
                by_in = _about_z(np.ascontiguousarray(by_out) @ transposed(rotation), yaw[:, None])
                return by_in, self._by_links(-by_in, arms)
            by_in = _about_z(by_out, -yaw[:, None]) @ rotation if upstream else by_out
            return by_in, self._by_links(by_out, arms)

        if self.inverse:
            return times(transposed(rotation), _about_z(arms, -yaw)), backward
        return base + arms, backward

    def _by_links(self, by_shift: Floats, arms: Floats) -> list[Floats]:
        by_correction = by_shift.copy(order="K")
        by_correction[..., 2] = dot(by_shift[..., :2], (arms[:, 1::-1] * [-1, 1])[:, None])
        jacobians = [by_correction]
        if self.places.between:
            share = self.places.share[:, None, None]
            jacobians = [by_correction * (1 - share), by_correction * share]
        if self.velocity is not None:
            jacobians.append(times(by_correction, self.velocity)[..., None])
        return jacobians


def _about_z(vectors: Floats, angles: Floats) -> Floats:
    cos, sin = np.cos(angles), np.sin(angles)
    x, y = vectors[..., 0], vectors[..., 1]
    turned = vectors.copy(order="F")
    turned[..., 0], turned[..., 1] = cos * x - sin * y, sin * x + cos * y
    return turned
