"""Rigs with household equipment: one print, one hand mirror, and cameras that are each a little off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.rig import Recording, Rig
from mirror_calibration.mirror.rig.model import METHOD
from mirror_calibration.mirror.simulation.household import (
    WEBCAM,
    Defects,
    HouseholdScene,
    held_mirrors,
    household_scene,
)
from mirror_calibration.mirror.simulation.scene import (
    BOARD,
    FACING_AHEAD,
    LOOKING_AHEAD,
    MirrorScene,
    Sampler,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, Result, Transform
from mirror_calibration.model.target import Pattern, Target

BOARD_NAME = "board"
LARGE_BOARD = replace(BOARD, square=0.04, marker=0.029)  # for A3
DIRECT_IMAGES = 5
USUAL = Defects()
# As in `household_scene`: the mirror is 0.25 to 0.5 m away, and tilted 15 degrees each way.
_DISTANCE, _SPREAD, _TILT = 0.375, 1 / 3, np.radians(15)
_MOUNTING_SIGMA = np.repeat([0.005, 0.02], 3)


@dataclass(frozen=True, eq=False)
class RigScene:
    """A scene for each camera, by name. Those that are `direct` see the board with no mirror."""

    scenes: Mapping[str, HouseholdScene]
    direct: Sequence[str] = ()

    @property
    def truth(self) -> Result:
        transforms = [
            Transform(BASE_FRAME, name, scene.base_T_camera, np.zeros((6, 6)))
            for name, scene in self.scenes.items()
        ]
        return Result(METHOD, "good", transforms=transforms)

    def between(self, parent: str, child: str) -> Pose:
        return self.scenes[parent].base_T_camera.inverse() @ self.scenes[child].base_T_camera

    def observe(self, rng: np.random.Generator, noise: float, images: int = DIRECT_IMAGES) -> Rig:
        """With a recording for each camera; a direct one has that many `images`."""
        recordings = [
            Recording(name, BOARD_NAME, observe_directly(scene, rng, noise, images), 0)
            if name in self.direct
            else Recording(name, BOARD_NAME, scene.observe(rng, noise))
            for name, scene in self.scenes.items()
        ]
        target = next(iter(self.scenes.values())).target
        cameras = {name: scene.camera for name, scene in self.scenes.items()}
        return Rig(cameras, {BOARD_NAME: target}, recordings)


def observe_directly(
    scene: HouseholdScene, rng: np.random.Generator, noise: float, images: int
) -> Observations:
    ids, points = zip(*scene.target.points.items(), strict=True)
    seen = scene.camera_T_target.apply(scene.printed.apply(np.array(points)))
    visible = scene.true_camera.sees(seen)
    names, pixels = np.array(ids)[visible], scene.true_camera.project(seen[visible])
    return Observations.concatenate(
        [
            Observations.of_image(f"view_{n:03d}", names, rng.normal(pixels, noise))
            for n in range(images)
        ]
    )


def fanned_rig(
    rng: np.random.Generator, views: int = 20, cameras: int = 2, *, defects: Defects = USUAL
) -> RigScene:
    """The outermost cameras are 0.3 m apart and turned 80 degrees. The board is below, between them."""
    names = ["left", "right"] if cameras == 2 else [f"camera_{n + 1}" for n in range(cameras)]
    mounts = {
        name: _mount([0.2, 0.15 * side, 0.45], np.radians(40) * side)
        for name, side in zip(names, np.linspace(1, -1, cameras), strict=True)
    }
    return rig_scene(rng, mounts, _facing_ahead(BOARD, [0.17, 0, 0.33]), views, defects=defects)


def front_and_rear(
    rng: np.random.Generator, views: int = 20, *, defects: Defects = USUAL
) -> RigScene:
    """The board stands at the robot's back and faces ahead, so the rear camera sees it directly."""
    mounts = {"front": _mount([0.1, 0, 0.3], 0), "rear": _mount([0, 0, 0.4], np.pi)}
    target = _facing_ahead(LARGE_BOARD, [-0.3, 0, 0.45])
    return rig_scene(rng, mounts, target, views, defects=defects, direct=["rear"])


def rig_scene(
    rng: np.random.Generator,
    mounts: Mapping[str, Pose],
    target: Target,
    views: int,
    *,
    defects: Defects = USUAL,
    direct: Sequence[str] = (),
) -> RigScene:
    """`mounts` are the cameras in the base frame, give or take 5 mm and a degree."""
    shared = household_scene(rng, views, defects=defects, pattern=target.pattern)
    corners, scenes = np.array(list(target.points.values())), {}
    for name, mount in mounts.items():
        base_T_camera = mount.perturbed(rng.normal(0, _MOUNTING_SIGMA))
        lens = household_scene(rng, 1, defects=defects).true_camera
        layout = MirrorScene(WEBCAM, target, base_T_camera, np.zeros((0, 1, 4)), [])
        scenes[name] = replace(shared, layout=layout, true_camera=lens)
        if name not in direct:
            up = base_T_camera.rotation[2]
            sampler = Sampler(rng, WEBCAM, "free", _DISTANCE, _SPREAD, _TILT, up)
            paths = sampler.tree(scenes[name].camera_T_target.apply(corners), 1, views)
            layout = layout.with_planes(np.array([planes for planes, _ in paths]))
            hand = held_mirrors(rng, layout, defects)
            scenes[name] = replace(scenes[name], layout=layout, hand=hand)
    return RigScene(scenes, direct)


def _mount(xyz: list[float], yaw: float) -> Pose:
    return Pose.from_rpy(xyz, [0, 0, yaw]) @ LOOKING_AHEAD


def _facing_ahead(pattern: Pattern, middle: list[float]) -> Target:
    centre = np.mean(list(Target(pattern).points.values()), axis=0)
    return Target(pattern, Pose(FACING_AHEAD.rotation, middle - FACING_AHEAD.apply(centre)))
