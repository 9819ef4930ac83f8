"""Mirror scenes with the equipment that people have, traced exactly."""

from dataclasses import dataclass, fields, replace

import numpy as np

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through, reflect
from mirror_calibration.mirror.simulation.glass import Glass, trace
from mirror_calibration.mirror.simulation.hand import (
    Hand,
    Held,
    Passed,
    Sway,
    Waved,
    crossing,
    gripped,
)
from mirror_calibration.mirror.simulation.scene import BOARD, MirrorScene, Motion, mirror_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Pattern, Target

WEBCAM = Camera(1280, 960, 800.0, 800.0, 639.5, 479.5, "plumb_bob", (0.0,) * 5)
# Half the width and height of the glass: a mirror from a bathroom wall.
HALF_SIZE = np.array([0.2, 0.15])
# With the default distance, the mirror is 0.25 to 0.5 m away.
_DISTANCE, _SPREAD = 0.375, 1 / 3
# Metres by which a hand misses putting the target's image in the middle of the glass.
_OFF_CENTRE = 0.03
# Hertz, for two tilts, the distance and the grip: unequal, so that the path does not repeat.
_WAVE = np.array([[0.19, 0.28, 0.09, 0.1, 0.1, 0.05], [0.24, 0.34, 0.14, 0.2, 0.2, 0.15]])
# Hertz: physiological tremor, and the slower unsteadiness of a loaded arm.
_TREMOR = (2.0, 10.0)
_RIPPLE_LENGTHS, _DENT_RADII = (0.08, 0.25), (0.02, 0.05)
_SINES, _DENTS = 4, 3
# Metres by which a ray may miss its point; a step gains about two digits.
_MISS, _MAX_STEPS = 1e-11, 40
# Seconds between still views: the hand has moved on.
_PAUSE = 2.0


@dataclass(frozen=True)
class Defects:
    """How far the equipment is from ideal: sigmas, but for the range of `glass` and its `index`.

    Metres and radians. `focal`, `aspect` and `stretch` are relative, `centre` is in pixels, and
    `astigmatism` is the difference of the principal curvatures. `ripples` and `dents` are slopes of
    the glass: the RMS, and each dent's steepest. `roll` is about its normal, and `tremor` a tilt.
    """

    glass: tuple[float, float] = (0.002, 0.005)
    index: float = 1.52
    curvature: float = 0.005
    astigmatism: float = 0.002
    focal: float = 0.004
    aspect: float = 0.0005
    centre: float = 3.0
    distortion: float = 0.005
    stretch: float = 0.002
    bow: float = 0.0003
    ripples: float = 0.0
    dents: float = 0.0
    roll: float = 0.0
    tremor: float = 0.0

    def only(self, *names: str) -> "Defects":
        """With all the others zero; with no names, ideal equipment."""
        zeros = Defects((0.0, 0.0), self.index, *[0.0] * (len(fields(self)) - 2))
        return replace(zeros, **{name: getattr(self, name) for name in names})


# What `simulate` and the simulator node show: a steady hand, but a hand.
IN_HAND = Defects(roll=np.radians(3), tremor=np.radians(0.03))


@dataclass(frozen=True, eq=False)
class Print:
    """Stretched from the target's origin, and bowed by `bow` midway between `low` and `high`."""

    stretch: Floats
    bow: Floats
    low: Floats
    high: Floats

    def apply(self, points: Floats) -> Floats:
        """Nominal points (..., 3) of the target to where they really are."""
        share = (points[..., :2] - self.low) / np.maximum(self.high - self.low, 1e-9)
        depth = points[..., 2:] + (4 * share * (1 - share)) @ self.bow[:, None]
        return np.concatenate([points[..., :2] * (1 + self.stretch), depth], axis=-1)


@dataclass(frozen=True, eq=False)
class HouseholdScene:
    """`layout` is what the user was given, and what ideal equipment would see.

    A stamp is the time of the middle row, and `readout` that from the first row to the last.
    """

    layout: MirrorScene
    true_camera: Camera
    glasses: list[Glass]
    printed: Print
    hand: Hand
    tremor: Sway
    stamps: Floats
    readout: float = 0.0
    half_size: tuple[float, float] = (HALF_SIZE[0], HALF_SIZE[1])

    @property
    def camera(self) -> Camera:
        return self.layout.camera

    @property
    def target(self) -> Target:
        return self.layout.target

    @property
    def base_T_camera(self) -> Pose:
        return self.layout.base_T_camera

    @property
    def camera_T_target(self) -> Pose:
        return self.base_T_camera.inverse() @ self.target.parent_T_target

    @property
    def truth(self) -> Result:
        return self.layout.truth

    @property
    def is_video(self) -> bool:
        return isinstance(self.hand, Waved | Passed)

    @property
    def names(self) -> list[str]:
        return [f"{stamp:.3f}" for stamp in self.stamps] if self.is_video else self.layout.names

    def mirrors(self, views: Ints, delays: Floats) -> list[Pose]:
        """Each mirror in the camera's frame, `delays` after the stamps of `views`."""
        stamps = self.stamps[views] + delays
        *inner, last = self.hand.poses(views, stamps)
        if self.tremor.amplitude.any():
            last = Pose(last.rotation @ rotations.exp(self.tremor.at(stamps)), last.xyz)
        return [*inner, last]

    def delay(self, rows: Floats) -> Floats:
        """Seconds from a frame's stamp to the exposure of its rows."""
        return self.readout * (rows / (self.true_camera.size[1] - 1) - 0.5).clip(-1, 1)

    def pixels(
        self, points: Floats, views: Ints, delays: Floats | float = 0.0
    ) -> tuple[Floats, Mask]:
        """The exact pixels (V, M, 2) of nominal points (M, 3) of the target, and which are seen."""
        goals = self.camera_T_target.apply(self.printed.apply(points))
        views, starts = views[:, None], np.broadcast_to(delays, views.shape)[:, None]
        poses = self.mirrors(views, starts)
        aims = _unfolded(poses, goals)
        for _ in range(_MAX_STEPS):
            if self.readout:
                rows = self.true_camera.project(aims)[..., 1]
                poses = self.mirrors(views, starts + self.delay(rows))
            origins, rays = trace(self.glasses, poses, unit(aims))
            reached = origins + dot(goals - origins, rays)[..., None] * rays
            arrived = norm(goals - reached) < _MISS
            aims = aims + _unfolded(poses, goals) - _unfolded(poses, reached)
            if arrived.all():
                break
        on_glass = poses[-1].inverse().apply(crossing(_plane(poses[-1]), np.zeros(3), aims))
        seen = (
            arrived
            & self.true_camera.sees(aims)
            & (abs(on_glass[..., :2]) < self.half_size).all(-1)
        )
        return self.true_camera.project(aims), seen

    def observe(self, rng: np.random.Generator, noise: float) -> Observations:
        """Every point in sight, with pixel noise. Only a video's frames have stamps."""
        points = self.target.points
        ids, names = np.array(list(points)), np.array(self.names)
        pixels, seen = self.pixels(np.array(list(points.values())), np.arange(len(names)))
        view, point = np.nonzero(seen)
        return Observations(
            names[view],
            ids[point],
            pixels[seen] + rng.normal(0, noise, (len(view), 2)),
            self.stamps[view] if self.is_video else np.full(len(view), np.nan),
            np.array(self.layout.placements)[view],
            np.full(len(view), ""),
        )


def household_scene(
    rng: np.random.Generator,
    views: int = 20,
    *,
    defects: Defects = Defects(),
    camera: Camera = WEBCAM,
    pattern: Pattern = BOARD,
    mirrors: int = 1,
    motion: Motion = "free",
    tilt: float = np.radians(15),
    distance: float = _DISTANCE,
) -> HouseholdScene:
    """Still views as in `mirror_scene`, with `distance` shared among the mirrors.

    One seed gives one layout and the same draws, whatever the sizes of the defects.
    """
    layout = mirror_scene(
        rng, views, pattern=pattern, camera=camera, mirrors=mirrors, motion=motion,
        distance=distance / mirrors, tilt=tilt, spread=_SPREAD,
    )  # fmt: skip
    points = np.array(list(layout.target.points.values()))
    stretch = np.eye(2)[rng.integers(2)] * rng.normal(0, defects.stretch)
    return HouseholdScene(
        layout,
        _true_camera(rng, camera, defects),
        [_glass(rng, defects) for _ in range(mirrors)],
        Print(stretch, rng.normal(0, defects.bow, 2), points.min(0)[:2], points.max(0)[:2]),
        held_mirrors(rng, layout, defects),
        Sway.drawn(rng, np.tile([1, 1, 0], (_SINES, 1)) * _sine(defects.tremor), *_TREMOR),
        _PAUSE * np.arange(len(layout.planes)),
    )


def waved_scene(
    rng: np.random.Generator,
    seconds: float = 20,
    rate: float = 10,
    readout: tuple[float, float] = (0.015, 0.03),
    *,
    defects: Defects = Defects(),
    camera: Camera = WEBCAM,
    pattern: Pattern = BOARD,
    tilt: float = np.radians(15),
    distance: float = _DISTANCE,
) -> HouseholdScene:
    """A video of one mirror, waved through `tilt` either way about both axes, and in distance.

    The rolling shutter's time is drawn from the range `readout`. Stamps are whole milliseconds.
    """
    scene = household_scene(
        rng, 1, defects=defects, camera=camera, pattern=pattern, tilt=tilt, distance=distance
    )
    centre = _centre(scene.layout)
    sizes = [tilt, tilt, _SPREAD * distance, _OFF_CENTRE, _OFF_CENTRE, np.sqrt(2) * defects.roll]
    square_on = unit(np.array([0, 0, 2 * distance - centre[2]]) - centre)
    hand = Waved(centre, square_on, distance, Sway.drawn(rng, np.array([sizes]), *_WAVE))
    views = np.arange(max(round(seconds * rate), 1))
    stamps = np.round(views / rate, 3)
    layout = scene.layout.with_planes(_plane(hand.poses(views, stamps)[0])[:, None])
    return replace(scene, layout=layout, hand=hand, stamps=stamps, readout=rng.uniform(*readout))


def _plane(mirror: Pose) -> Floats:
    return plane_through(mirror.rotation[..., 2], mirror.xyz)


def _unfolded(mirrors: list[Pose], points: Floats) -> Floats:
    """Where ideal mirrors would show the points."""
    for mirror in mirrors:
        points = reflect(_plane(mirror), points)
    return points


def _centre(layout: MirrorScene) -> Floats:
    """The target's, in the camera's frame."""
    middle = np.mean(list(layout.target.points.values()), axis=0)
    return (layout.base_T_camera.inverse() @ layout.target.parent_T_target).apply(middle)


def _sine(rms: float) -> float:
    """The amplitude of each of the sines that add up to this."""
    return rms * np.sqrt(2 / _SINES)


def _true_camera(rng: np.random.Generator, given: Camera, defects: Defects) -> Camera:
    focal, aspect = rng.normal(0, [defects.focal, defects.aspect])
    rest = rng.normal(0, np.repeat([defects.centre, defects.distortion], 2))
    return given.corrected(np.array([focal + aspect / 2, focal - aspect / 2, *rest]))


def _glass(rng: np.random.Generator, defects: Defects) -> Glass:
    mean, difference = rng.normal(0, [defects.curvature, defects.astigmatism])
    angles = rng.uniform(0, 2 * np.pi, 1 + _SINES)
    axis, *headings = np.column_stack([np.cos(angles), np.sin(angles)])
    waves = 2 * np.pi / rng.uniform(*_RIPPLE_LENGTHS, _SINES)
    phases = rng.uniform(0, 2 * np.pi, _SINES)
    ripples = np.column_stack([_sine(defects.ripples) / waves, waves[:, None] * headings, phases])
    radii = rng.uniform(*_DENT_RADII, _DENTS)
    depths = rng.normal(0, defects.dents, _DENTS) * radii * np.exp(0.5)
    dents = np.column_stack([depths, rng.uniform(-0.5, 0.5, (_DENTS, 2)) * HALF_SIZE, radii])
    return Glass(
        rng.uniform(*defects.glass),
        defects.index,
        mean * np.eye(2) + difference * (np.outer(axis, axis) - np.eye(2) / 2),
        ripples[ripples[:, 0] != 0],
        dents[dents[:, 0] != 0],
    )


def held_mirrors(rng: np.random.Generator, layout: MirrorScene, defects: Defects) -> Held:
    """Each mirror about where the line of sight to the target's centre meets it."""
    planes = layout.planes
    images = [_centre(layout)]
    for mirror in range(planes.shape[1]):
        images.append(reflect(planes[:, mirror], images[-1]))
    middles = np.zeros((*planes.shape[:2], 3))
    eye: Floats = np.zeros(3)
    for mirror in reversed(range(planes.shape[1])):
        middles[:, mirror] = eye = crossing(planes[:, mirror], eye, images[mirror + 1])
    grips = rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, middles.shape)
    grips[..., 2] = rng.normal(0, defects.roll, planes.shape[:2])
    # An inner mirror stays put through its placement.
    for mirror in range(planes.shape[1] - 1):
        _, first, same = np.unique(planes[:, mirror, 3], return_index=True, return_inverse=True)
        middles[:, mirror], grips[:, mirror] = (a[first[same], mirror] for a in (middles, grips))
    return Held(gripped(planes[..., :3], middles, grips))
