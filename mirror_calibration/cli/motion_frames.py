"""From the `motion` command's photos, video or bag to observations."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mirror_calibration.cli.inputs import Input, open_input
from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import IMAGE_TYPES, Bag
from mirror_calibration.formats.images import Frames
from mirror_calibration.formats.messages import detection_from_cloud, seconds
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.collection import keep_view
from mirror_calibration.report.mounting import Robot
from mirror_calibration.tracking.corner import CornerTracker
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.fiducials import FiducialTracker
from mirror_calibration.tracking.tracker import TargetTracker

_log = logging.getLogger(__name__)
Seen = tuple[str, float, Detection]


def observe(
    args: Namespace, bag: Bag | None, robot: Robot, target: Target, odometry: Trajectory
) -> tuple[Input, Observations]:
    """A bag without images may hold a tracker's `observations` instead."""
    if bag and not bag.topics(*IMAGE_TYPES) and bag.topics("PointCloud2"):
        topic = bag.choose(["PointCloud2"], args.image_topic, "--image-topic")
        with naming(f"{bag.path}: {topic}"):
            rectified = any(detection_from_cloud(cloud)[1] for _, cloud in bag.messages(topic))
        source = Input.of_topic(args, bag, topic, robot, rectified)
        return source, _collect(_recorded(bag, topic), odometry, args.time_offset)
    with open_input(args, robot) as source:
        assert source.frames is not None
        find = _finder(args, source.camera, target, source.frames)
        seen = _tracked(source, source.frames, find, odometry)
        return source, _collect(seen, odometry, args.time_offset)


def _finder(
    args: Namespace, camera: Camera, target: Target, frames: Frames
) -> Callable[[Image], Detection]:
    if isinstance(target.pattern, Corner):
        return CornerTracker(camera, np.array(args.corner_hint) if args.corner_hint else None).track
    if args.seeds:
        return FiducialTracker(read_seeds(args.seeds, camera, target)).track
    with naming(args.target):
        tracker = TargetTracker(camera, target, mirrors=0)
    return tracker.track if frames.sequence else tracker.detect


def _tracked(
    source: Input, frames: Frames, find: Callable[[Image], Detection], odometry: Trajectory
) -> Iterator[Seen]:
    for number, frame in enumerate(frames.frames):
        if np.isnan(frame.stamp) and frames.count != len(odometry):
            raise InputError(
                f"{source.name}: {frame.name} has no stamp; name the photos by their stamps in "
                f"seconds, or give one odometry pose for each ({len(odometry)} for {frames.count})"
            )
        if np.isnan(frame.stamp) and not number:
            _log.warning("the photos have no stamps: taking one at each odometry pose, in order")
        stamp = odometry.stamps[number] if np.isnan(frame.stamp) else frame.stamp
        yield frame.name, stamp, find(frame.image)


def _recorded(bag: Bag, topic: str) -> Iterator[Seen]:
    with naming(f"{bag.path}: {topic}"):
        for _, cloud in bag.messages(topic):
            stamp = seconds(cloud.header.stamp)
            yield image_name(stamp), stamp, detection_from_cloud(cloud)[0]


def _collect(seen: Iterable[Seen], odometry: Trajectory, offset: float) -> Observations:
    views: list[Observations] = []
    for name, stamp, found in seen:
        if found:
            view = Observations.of_image(name, found.features, found.pixels, stamp=stamp)
            keep_view(views, view, lambda: odometry, offset)
    return Observations.concatenate(views)
