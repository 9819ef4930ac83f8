"""Endless pictures of a mirror scene, for the simulator node."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.mirror.simulation.drive import drive_scene
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.mirror.simulation.hand import Stepped
from mirror_calibration.mirror.simulation.household import (
    IN_HAND,
    HouseholdScene,
    household_scene,
    waved_scene,
)
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import BOARD, MirrorScene, mirror_scene
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.model.target import Pattern
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.simulation.live import DRIVER_EDGE, LiveCamera, LiveScene, LiveSettings

_MOVING_FRAMES, _STILL_FRAMES = 2, 6
FRAMES_A_POSE = _MOVING_FRAMES + _STILL_FRAMES
# Seconds of the hand's time in a frame: it waits for a slow computer, so that no pose is missed.
_FRAME = 0.1
_DRIVE_SECONDS = 600


@dataclass(frozen=True, eq=False)
class Stream:
    """`picture` takes a frame's number and its seconds from the start. It adds no noise.

    A robot that drives has `odometry`, stamped in those seconds, and then stays where that ends.
    """

    layout: MirrorScene
    picture: Callable[[int, float], Floats]
    odometry: Trajectory | None = None


def live_scene(rng: np.random.Generator, settings: LiveSettings) -> LiveScene:
    make = household_stream if settings.household else ideal_stream
    make = drive_stream if settings.drive else waved_stream if settings.waved else make
    target = settings.target
    stream = make(rng, settings.views, target.pattern if target else BOARD, settings.blur)
    scene = stream.layout
    # The robot is built around the target, wherever the file puts that.
    truth = (target or scene.target).parent_T_target @ scene.arrangement.camera_T_target.inverse()
    if settings.drive:  # but a drive is on the floor
        truth = scene.base_T_camera
    return LiveScene(
        {"": LiveCamera(scene.camera, stream.picture)},
        lambda _: [(BASE_FRAME, CAMERA_FRAME, truth)],
        [DRIVER_EDGE],
        stream.odometry,
    )


def ideal_stream(rng: np.random.Generator, views: int, pattern: Pattern, blur: float) -> Stream:
    """A perfect mirror, moved from pose to pose."""
    scene = mirror_scene(rng, views, pattern=pattern, distance=0.33)
    renderer = MirrorRenderer(scene)

    @lru_cache(maxsize=1)
    def on_the_way(view: int, step: int) -> Floats:
        before, after = scene.planes[np.array([view - 1, view]) % views]
        planes = before + (after - before) * (step + 1) / (_MOVING_FRAMES + 1)
        smear = 2.0 if step < _MOVING_FRAMES else 0.0
        return renderer.render(planes / norm(planes[:, :3])[:, None], blur + smear)

    def picture(frame: int, seconds: float) -> Floats:
        view, step = divmod(frame, FRAMES_A_POSE)
        return on_the_way(view, min(step, _MOVING_FRAMES))

    return Stream(scene, picture)


def household_stream(rng: np.random.Generator, views: int, pattern: Pattern, blur: float) -> Stream:
    """Household equipment, moved from pose to pose before a global shutter."""
    return stepped_stream(household_scene(rng, views, defects=IN_HAND, pattern=pattern), blur)


def stepped_stream(scene: HouseholdScene, blur: float) -> Stream:
    rest = scene.hand.poses(np.arange(len(scene.names)), scene.stamps)[0]
    hand = Stepped(rest, (_MOVING_FRAMES + 0.5) * _FRAME, (_STILL_FRAMES - 0.5) * _FRAME)
    renderer = HouseholdRenderer(replace(scene, hand=hand))
    return Stream(scene.layout, lambda frame, _: renderer.render(0, blur, (frame + 0.75) * _FRAME))


def waved_stream(rng: np.random.Generator, views: int, pattern: Pattern, blur: float) -> Stream:
    """Household equipment, waved by the clock, so that late frames still agree with their stamps."""
    scene = waved_scene(rng, defects=IN_HAND, pattern=pattern)
    renderer = HouseholdRenderer(scene)
    return Stream(scene.layout, lambda _, seconds: renderer.render(0, blur, seconds))


def drive_stream(rng: np.random.Generator, views: int, pattern: Pattern, blur: float) -> Stream:
    """Household equipment on a robot that weaves before a wall mirror, by the clock."""
    scene = drive_scene(rng, 5 * _DRIVE_SECONDS, 5.0, pattern=pattern)
    renderer, first = drive_renderer(scene), scene.views.stamps[0]
    return Stream(
        scene.views.layout,
        lambda _, seconds: renderer.render(0, blur, seconds - first),
        scene.odometry,
    )
