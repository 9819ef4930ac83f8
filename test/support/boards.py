"""Small pictures of one board."""

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Target
from mirror_calibration.simulation.rendering import Canvas, target_surfaces, with_noise
from support.seeds import generator

CAMERA = Camera(480, 360, 420.0, 420.0, 239.5, 179.5, "plumb_bob", (-0.12, 0.05, 0.0, 0.0, 0.0))


def photo(pattern, distance=0.36, rpy=(0.25, -0.15, 0.1)):
    """The image, and where each of the pattern's points is in it."""
    target = Target(pattern)
    points = np.array(list(target.points.values()))
    pose = Pose.from_rpy([0, 0, distance], rpy) @ Pose(np.eye(3), -points.mean(axis=0))
    grey = Canvas(CAMERA).draw([s.seen_from(pose) for s in target_surfaces(target)]).develop()
    pixels = CAMERA.project(pose.apply(points))
    return with_noise(grey, generator(0)), dict(zip(target.points, pixels, strict=True))


def flipped(image):
    return np.ascontiguousarray(image[:, ::-1])


def worst_miss(detection, truth):
    return np.abs(detection.pixels - [truth[name] for name in detection.features]).max()
