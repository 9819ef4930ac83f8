"""A simulated user who follows the guidance, or who holds the mirror at random."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.guidance import next_goal, reachable_planes
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.observations import Observations

# How far a hand misses the pose asked for: the normal's components, and the distance in metres.
_CLUMSINESS = np.array([0.02, 0.02, 0.0, 0.015])


def views_until_good(
    seed: int, *, guided: bool, distance: float = 0.5, noise: float = 0.7, ideal: bool = False
) -> int:
    """Both users draw on the same poses: the whole target in sight, at `distance` +- 25%."""
    rng = np.random.default_rng(seed)
    scene, options = mirror_scene(rng, 1, distance=distance), MirrorOptions(ideal=ideal)
    camera, target = scene.camera, scene.target
    points = scene.arrangement.camera_T_target.apply(np.array(list(target.points.values())))
    normal = scene.arrangement.camera_T_target.rotation[:, 2]

    def anywhere_near(spots: Floats) -> Floats:
        planes = reachable_planes(camera, points, normal, distance, spots)
        return planes[rng.integers(len(planes))] if len(planes) else anywhere_near(anywhere())

    def anywhere() -> Floats:
        return rng.uniform(0, camera.size, (20, 2))

    plane, views = anywhere_near(anywhere()), []
    for count in range(1, 81):
        plane = plane + rng.normal(0, _CLUMSINESS)
        seen = scene.with_planes(plane[None, None] / norm(plane[:3])).observe(rng, noise)
        views.append(Observations.of_image(str(count), seen.feature, seen.pixel))
        calibration = calibrate_mirror(camera, target, Observations.concatenate(views), options)
        if calibration.result.verdict == "good":
            break
        plane = anywhere_near(anywhere())
        if guided:
            goal = next_goal(
                camera, target, Observations.concatenate(views), calibration, options.tolerance
            )
            plane = (
                anywhere_near(goal.pixels.mean(axis=0)[None]) if goal.plane is None else goal.plane
            )
    return count
