"""Scenes and assertions for the landmark method."""

from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.landmark import Chain, LandmarkOptions, locate
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, before
from mirror_calibration.model.result import Transform
from mirror_calibration.model.target import Circle, Features
from support.bags import BagWriter

SMALL_CAMERA = Camera(640, 480, 500.0, 500.0, 322.0, 238.0, distortion=(-0.15, 0.05, 0, 0))
KNOWN = {"focal_sigma": 0, "print_sigma": 0}  # options that take the equipment as exact


def mixed(rng, points=0, lines=0, circles=0, *, flat=False, views=1):
    """Random features within 25 cm of the origin, from 1.2 to 1.6 m."""

    def places(*shape):
        return rng.uniform(-0.25, 0.25, (*shape, 3)) * [1, 1, not flat]

    def normal():
        tilted = places() * [2, 2, 0] * (not flat) - [0, 0, 1]
        return tilted / np.linalg.norm(tilted)

    pattern = Features(
        {f"p{k}": places() for k in range(points)},
        {f"l{k}": places(2) for k in range(lines)},
        {f"c{k}": Circle(places(), normal(), rng.uniform(0.05, 0.1)) for k in range(circles)},
    )
    return before(pattern, rng, views, (1.2, 1.6))


def with_pattern(scene, pattern):
    return replace(scene, target=replace(scene.target, pattern=pattern))


def solved(scene, observations, chain=None, **options):
    return locate(
        scene.camera, scene.target, observations, chain, LandmarkOptions(**options)
    ).result


def arm_chain(scene, covariance=None):
    covariance = np.zeros((6, 6)) if covariance is None else covariance
    hands = {name: scene.base_T_hand[k] for k, name in enumerate(scene.names)}
    return Chain("base_link", Transform("hand", "camera", HAND_T_CAMERA, covariance), hands)


def chi_square(transform, truth):
    error = truth.minus(transform.pose)
    return error @ np.linalg.solve(transform.covariance, error)


def said(result, words):
    return any(words in reason for reason in result.reasons)


def arm_motion(scene):
    """(stamp, base_T_hand): the arm passes through view k at 100 + k s, and tf never samples it there."""
    step = np.array([0.02, -0.01, 0.015, 0.02, 0.01, -0.02])
    return [
        (100 + view + 0.05 * side, scene.base_T_hand[view].perturbed(side * step))
        for view in range(len(scene.names))
        for side in (-1, 1)
    ]


def write_arm_bag(path, scene, images, *, tf_offset=0.0, loops=1, topics=("/camera/image",)):
    with BagWriter(path, "mcap") as bag:

        def tf(topic, stamp, parent, child, pose):
            transform = bag.make(
                "geometry_msgs/Transform",
                bag.make("geometry_msgs/Vector3", *pose.xyz),
                bag.make("geometry_msgs/Quaternion", *pose.quaternion),
            )
            header = bag.header(stamp + tf_offset, parent)
            stamped = bag.make("geometry_msgs/TransformStamped", header, child, transform)
            bag.write(topic, stamp, bag.make("tf2_msgs/TFMessage", [stamped]))

        tf("/tf_static", 99, "hand", "optical", HAND_T_CAMERA)
        for stamp, pose in arm_motion(scene):
            tf("/tf", stamp, "base_link", "hand", pose)
        bag.camera_info("/camera/camera_info", 99, scene.camera)
        for topic in topics:
            for view, image in list(enumerate(images)) * loops:
                bag.image(topic, 100 + view, image)
