"""A robot that weaves before a wall mirror, with household equipment and imperfect odometry."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.mirror.simulation.hand import Passed, Sway
from mirror_calibration.mirror.simulation.household import (
    WEBCAM,
    Defects,
    HouseholdScene,
    Print,
    household_scene,
)
from mirror_calibration.mirror.simulation.scene import BOARD, LOOKING_AHEAD
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import FLOOR_SHEET, Pattern, Target
from mirror_calibration.model.trajectory import Trajectory

# The world's origin is at the mirror's foot, with x into the glass.
WARDROBE = (0.9, 0.45)  # half its width and height; it reaches the floor
_FINE = 200  # samples a second of the true path
_MARGIN = 3.0  # seconds of driving before the first view and after the last
_NEAREST, _FARTHEST = 0.3, 0.8  # metres from the camera to the mirror
# Beside the robot's way, where a level camera sees it in the mirror from most distances.
_SHEET_ON_FLOOR = Pose.from_rpy([-0.4, 0.35, 0], [np.pi, 0, -np.pi / 2])

Route = Callable[[Floats], tuple[Floats, Floats]]  # from seconds to metres driven, and heading


@dataclass(frozen=True)
class OdometryErrors:
    """`noise` is relative to each step between views. The truth is `distance` and `turn` times what
    is reported, and veers by `drift` rad/m. `delay` must be added to the camera's stamps."""

    noise: float = 0.01
    distance: float = 1.01
    turn: float = 1.02
    drift: float = 0.01
    delay: float = 0.0


HOUSEHOLD = Defects()
EXACT_ODOMETRY = OdometryErrors(0.0, 1.0, 1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Ride:
    """The base's true pose in the world at any stamp, tipped by the floor's `bumps`."""

    stamps: Floats
    path: FloorPath
    bumps: Sway

    def flat(self, stamps: Floats) -> FloorPath:
        position = np.interp(stamps, self.stamps, self.path.position)
        return FloorPath(position, np.interp(stamps, self.stamps, self.path.heading))

    def at(self, stamps: Floats) -> Pose:
        flat = self.flat(stamps).poses
        return Pose(flat.rotation @ rotations.exp(self.bumps.at(stamps)), flat.xyz)


@dataclass(frozen=True, eq=False)
class DriveScene:
    """`views` has the camera, the truth and the mirror as seen. The sheet has a print of its own."""

    views: HouseholdScene
    ride: Ride
    odometry: Trajectory
    world_T_mirror: Pose
    sheet: Target
    sheet_print: Print
    world_T_sheet: Pose

    @property
    def camera(self) -> Camera:
        return self.views.camera

    @property
    def target(self) -> Target:
        """As the user has it: without a pose."""
        return Target(self.views.target.pattern)

    @property
    def base_T_target(self) -> Pose:
        return self.views.target.parent_T_target

    @property
    def target_height(self) -> float:
        return float(self.base_T_target.xyz[2])

    @property
    def truth(self) -> Result:
        return self.views.truth

    def observe(
        self, rng: np.random.Generator, noise: float, *, sheet: bool = False
    ) -> Observations:
        parts = [self.views.observe(rng, noise)]
        for view in range(0, len(self.views.stamps) if sheet else 0, 3):
            for prefix, (pixels, seen) in zip(
                (DIRECT, MIRRORED), self._sheet_in(view), strict=True
            ):
                ids = [prefix + name for name in np.array(list(self.sheet.points))[seen]]
                noisy = pixels[seen] + rng.normal(0, noise, (len(ids), 2))
                name, stamp = self.views.names[view], self.views.stamps[view]
                parts.append(Observations.of_image(name, ids, noisy, stamp=stamp))
        return Observations.concatenate(parts)

    def _sheet_in(self, view: int) -> list[tuple[Floats, Mask]]:
        """Its pixels and which are seen, directly and in the mirror, as by a global shutter."""
        views, points = self.views, np.array(list(self.sheet.points.values()))
        base_T_sheet = self.ride.at(views.stamps[view, None])[0].inverse() @ self.world_T_sheet
        layout = replace(views.layout, target=Target(self.sheet.pattern, base_T_sheet))
        as_target = replace(views, layout=layout, printed=self.sheet_print, readout=0.0)
        direct = as_target.camera_T_target.apply(self.sheet_print.apply(points))
        pixels, seen = as_target.pixels(points, np.array([view]))
        return [
            (views.true_camera.project(direct), views.true_camera.sees(direct)),
            (pixels[0], seen[0]),
        ]


def weaving(rng: np.random.Generator, speed: float, turn: float = np.radians(25)) -> Route:
    """To and fro at that mean speed, while the heading swings `turn` either way, out of step."""
    stroke = _FARTHEST - _NEAREST
    rate, ratio = np.pi * speed / stroke, rng.uniform(1.3, 1.7)
    phases = rng.uniform(0, 2 * np.pi, 2)
    return lambda t: (
        stroke / 2 * np.sin(rate * t + phases[0]),
        turn * np.sin(ratio * rate * t + phases[1]),
    )


def drive_scene(
    rng: np.random.Generator,
    views: int = 200,
    rate: float = 5.0,
    *,
    route: Route | None = None,
    defects: Defects = HOUSEHOLD,
    errors: OdometryErrors = OdometryErrors(),
    readout: tuple[float, float] = (0.015, 0.03),
    lean: float | None = None,
    bumps: float = 0.0,
    odometry_rate: float = 20.0,
    camera: Camera = WEBCAM,
    pattern: Pattern = BOARD,
) -> DriveScene:
    """By default 6 m of weaving at 0.15 m/s, before a mirror that leans by a degree or two.

    `bumps` is the RMS of the base's roll and pitch, in radians. Stamps are whole milliseconds.
    """
    scene = household_scene(rng, 1, defects=defects, camera=camera, pattern=pattern)
    lean = rng.normal(0, np.radians(1.5)) if lean is None else lean
    upright = LOOKING_AHEAD @ Pose(np.eye(3), np.array([0, -WARDROBE[1], 0]))
    world_T_mirror = Pose.from_rpy([0, 0, 0], [0, lean, 0]) @ upright
    stamps = np.round(_MARGIN + np.arange(views) / rate, 3)
    sway = Sway.drawn(rng, np.tile([1, 1, 0], (6, 1)) * bumps / np.sqrt(3), 0.05, 1.5)
    ride = _ride(route or weaving(rng, 0.15), stamps[-1] + _MARGIN, scene.base_T_camera, sway)
    hand = Passed(lambda at: (ride.at(at) @ scene.base_T_camera).inverse() @ world_T_mirror)
    mirrors = hand.camera_T_mirror(stamps)
    layout = scene.layout.with_planes(plane_through(mirrors.rotation[..., 2], mirrors.xyz)[:, None])
    still = replace(scene.tremor, amplitude=0 * scene.tremor.amplitude)
    scene = replace(
        scene, layout=layout, hand=hand, tremor=still, stamps=stamps, readout=rng.uniform(*readout),
        half_size=WARDROBE,
    )  # fmt: skip
    corners = FLOOR_SHEET.corners[:, :2]
    stretch = np.eye(2)[rng.integers(2)] * rng.normal(0, defects.stretch)
    printed = Print(stretch, np.zeros(2), corners.min(axis=0), corners.max(axis=0))
    odometry = _odometry(rng, ride, errors, odometry_rate, rate)
    return DriveScene(
        scene, ride, odometry, world_T_mirror, Target(FLOOR_SHEET), printed, _SHEET_ON_FLOOR
    )


def _ride(route: Route, seconds: float, base_T_camera: Pose, bumps: Sway) -> Ride:
    stamps = np.arange(0, seconds, 1 / _FINE)
    driven, heading = route(stamps)
    moves = np.diff(driven) * np.exp(0.5j * (heading[:-1] + heading[1:]))
    position = np.append(0, np.cumsum(moves))
    middle = -(_NEAREST + _FARTHEST) / 2 - base_T_camera.xyz[0]
    return Ride(stamps, FloorPath(position - position.mean() + middle, heading), bumps)


def _odometry(
    rng: np.random.Generator, ride: Ride, errors: OdometryErrors, rate: float, view_rate: float
) -> Trajectory:
    stamps = np.arange(0, ride.stamps[-1], 1 / rate)
    shifts, turns = ride.flat(stamps).steps()
    noise = errors.noise * np.sqrt(rate / view_rate) * rng.normal(size=(3, len(turns)))
    turned = (turns - errors.drift * shifts.real / errors.distance) / errors.turn + noise[2] * turns
    # A step is the chord of an arc, so half of a turn's error is in its direction.
    shifts = shifts * (1 + noise[0] + 1j * noise[1]) * np.exp(0.5j * (turned - turns))
    reported = FloorPath.of_steps(shifts / errors.distance, turned)
    return Trajectory(stamps + errors.delay, reported.poses)
