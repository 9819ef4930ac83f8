"""Reprojection both ways, over the blocks `cameras` (in the map), `path` and `delays`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.geometry.arrays import Floats, Ints, cross, dot, rows_of, times, transposed
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network.path import Places
from mirror_calibration.network.sightings import Sightings


@dataclass(frozen=True, eq=False)
class Rows:
    """Sightings with the robot's reported pose at each, and its place along the chain of knots.

    With a `velocity` (M, 3), the robot is taken back along it by the observer's delay.
    """

    sightings: Sightings
    map_T_base: Pose
    places: Places
    between_knots: bool
    velocity: Floats | None = None

    def __getitem__(self, rows: slice) -> "Rows":
        places = Places(self.places.knot[rows], self.places.share[rows])
        velocity = None if self.velocity is None else self.velocity[rows]
        return Rows(
            self.sightings[rows], self.map_T_base[rows], places, self.between_knots, velocity
        )

    def links(self) -> list[tuple[str, Ints]]:
        knot, share = self.places.knot, self.places.share
        links = [("cameras", self.sightings.camera), ("path", knot)]
        if self.between_knots:
            links.append(("path", np.where((share > 0) | (knot == 0), knot + 1, knot - 1)))
        return links + [("delays", self.sightings.observer)] * (self.velocity is not None)

    def corrections(self, state: State) -> Floats:
        corrections = self.places.corrections(state["path"].value)
        if self.velocity is not None:
            corrections -= state["delays"].value[self.sightings.observer] * self.velocity
        return np.asfortranarray(corrections)

    def jacobians(self, by_camera: Floats, by_correction: Floats) -> list[Floats]:
        share = self.places.share[:, None, None]
        along: list[Floats] = (
            [by_correction * (1 - share), by_correction * share] if self.between_knots else []
        )
        delay = [] if self.velocity is None else [-times(by_correction, self.velocity)[..., None]]
        return [by_camera, *(along or [by_correction]), *delay]


def fixed_camera_term(rows: Rows, intrinsics: Sequence[Camera | None], noise: Floats) -> Term:
    """The fixed cameras see the robot. Residuals are in units of each observer's `noise`."""
    seen = rows.sightings
    arms = np.asfortranarray(times(rows.map_T_base.rotation, seen.point))
    bases, pixels = np.asfortranarray(rows.map_T_base.xyz), np.asfortranarray(seen.pixel)
    scale = 1 / noise[seen.observer, None]
    lenses = [(lens, part) for n, part in seen.of_observers().items() if (lens := intrinsics[n])]

    def evaluate(state: State) -> Linearization:
        cameras, corrections = state["cameras"].value, rows.corrections(state)
        turned = _about_z(arms, corrections[:, 2])
        sight = bases + turned - rows_of(cameras.xyz, seen.camera)
        sight[:, :2] += corrections[:, :2]
        back = rows_of(transposed(cameras.rotation), seen.camera)
        local = times(back, sight)
        projected, by_local = np.empty_like(pixels), np.empty((len(seen), 2, 3), order="F")
        for lens, part in lenses:
            projected[part], by_local[part] = lens.project_with_jacobian(local[part])
        by_point = np.einsum("nij,njk->nik", by_local, back) * scale[..., None]
        by_camera = np.concatenate([-by_point, cross(by_point, sight[:, None])], axis=2)
        return (projected - pixels) * scale, rows.jacobians(by_camera, _planar(by_point, turned))

    return Term(rows.links(), evaluate)


def robot_camera_term(rows: Rows, lens: Camera, base_T_camera: Pose, noise: float) -> Term:
    """The robot's camera sees the fixed cameras."""
    seen, camera_T_base = rows.sightings, base_T_camera.inverse()
    back = camera_T_base.rotation @ transposed(rows.map_T_base.rotation)

    def evaluate(state: State) -> Linearization:
        cameras, corrections = state["cameras"].value[seen.camera], rows.corrections(state)
        arms = times(cameras.rotation, seen.point)
        sight = cameras.xyz + arms - rows.map_T_base.xyz
        sight[:, :2] -= corrections[:, :2]
        local = times(back, _about_z(sight, -corrections[:, 2])) + camera_T_base.xyz
        projected, by_local = lens.project_with_jacobian(local)
        by_point = _about_z(np.ascontiguousarray(by_local) @ back, corrections[:, 2:]) / noise
        by_camera = np.concatenate([by_point, cross(arms[:, None], by_point)], axis=2)
        return (projected - seen.pixel) / noise, rows.jacobians(
            by_camera, -_planar(by_point, sight)
        )

    return Term(rows.links(), evaluate)


def delay_term(applied: Floats, sigma: float) -> Term:
    """A weak prior on the whole delays, of which `applied` is already taken off the stamps."""
    jacobian = np.full((len(applied), 1, 1), 1 / sigma)
    return Term(
        [("delays", np.arange(len(applied)))],
        lambda state: ((state["delays"].value + applied[:, None]) / sigma, [jacobian]),
    )


def _about_z(vectors: Floats, angles: Floats) -> Floats:
    cos, sin, x, y = np.cos(angles), np.sin(angles), vectors[..., 0], vectors[..., 1]
    turned = vectors.copy(order="K")
    turned[..., 0], turned[..., 1] = cos * x - sin * y, sin * x + cos * y
    return turned


def _planar(by_point: Floats, arms: Floats) -> Floats:
    """From derivatives by a point to those by the x, y and yaw of what holds it on `arms`."""
    result = by_point.copy(order="K")
    result[..., 2] = dot(by_point[..., :2], (arms[:, 1::-1] * [-1, 1])[:, None])
    return result
