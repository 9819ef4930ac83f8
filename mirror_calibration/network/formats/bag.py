"""Finding a site's topics in a bag, and reading the drive from them."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import IMAGE_TYPES, Bag
from mirror_calibration.formats.bag_robot import camera_labels
from mirror_calibration.formats.messages import PoseStream, seconds
from mirror_calibration.formats.skipped import Skipped
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.formats.messages import (
    RESTARTED,
    choose_lens,
    looked_for,
    record_pose,
    record_view,
)
from mirror_calibration.network.formats.occupancy_map import grid_from_message
from mirror_calibration.network.recording import ODOMETRY, Recording
from mirror_calibration.network.site import ROBOT, Site
from mirror_calibration.sources.lookout import Lookout
from mirror_calibration.sources.views import View, recorded_views, tracked_views

_POSE_TYPES = ("PoseWithCovarianceStamped", "PoseStamped", "Odometry")
_NOT_CAMERAS = {"overlay", "depth", "compressedDepth"}
_log = logging.getLogger(__name__)


def pose_topic(bag: Bag, given: str | None) -> str:
    """AMCL's type, unless the topic is given; rviz's `initialpose` has it too, and is no drive."""
    topics = [t for t in bag.topics(_POSE_TYPES[0]) if not t.endswith("initialpose")]
    if not given and len(topics) == 1:
        return topics[0]
    if not given and not topics:
        others = ", ".join(bag.topics(*_POSE_TYPES)) or "none"
        raise InputError(
            f"{bag.path}: no topic holds localisation as {_POSE_TYPES[0]}; give --poses, or choose "
            f"one in the map's frame with --pose-topic from: {others}"
        )
    return bag.choose(_POSE_TYPES if given else _POSE_TYPES[:1], given, "--pose-topic")


def read_track(bag: Bag, site: Site, topic: str, track: str) -> Trajectory:
    recording = Recording(site)
    for _ in bag.values(topic, partial(record_pose, recording, track, stream=PoseStream())):
        pass
    with naming(f"{bag.path}: {topic}"):
        if recording.restarted:
            raise InputError(RESTARTED)
        if not (trajectory := recording.trajectory(track)):
            raise InputError("a trajectory needs poses at two stamps or more")
    return trajectory


def read_odometry(bag: Bag, site: Site, given: str | None) -> Trajectory | None:
    if not given and not bag.topics("Odometry"):
        return None
    return read_track(bag, site, bag.choose(["Odometry"], given, "--odometry-topic"), ODOMETRY)


def with_bag_map(bag: Bag, site: Site, given: str | None) -> Site:
    """The last usable map, where the site has none. Costmaps have its type too, and are not taken."""
    topics = [topic for topic in bag.topics("OccupancyGrid") if "costmap" not in topic]
    if not given and (site.grid or not topics):
        return site
    topic = bag.choose(
        ["OccupancyGrid"], given or (topics[0] if len(topics) == 1 else None), "--map-topic"
    )
    skipped, grid = Skipped(f"{bag.path}: {topic}"), None
    for _, message in bag.messages(topic):
        with skipped.on_error(seconds(message.header.stamp)):
            grid = grid_from_message(message)
    if given and not grid:
        raise InputError(f"{bag.path}: {topic}: {skipped.cause}")
    skipped.warn()
    return replace(site, grid=grid) if grid else site


def read_sightings(
    bag: Bag,
    site: Site,
    rectified: bool | None = None,
    lookouts: Mapping[str, Lookout] | None = None,
) -> Recording:
    """From each observer's tracker output, or else from its images, which may be `rectified`."""
    recording = Recording(site)
    topics = {name: _observer_topic(bag, site, name) for name in site.observers}
    if not any(topics.values()):
        others = ", ".join(bag.topics("PointCloud2", *IMAGE_TYPES))
        advice = f"give each a `namespace` or an `image_topic` in the site, from: {others}"
        raise InputError(
            f"{bag.path}: no observations or images lie under any camera's name; "
            + (advice if others else "the bag holds none at all")
        )
    for name, topic in topics.items():
        if not topic:
            _log.warning("%s: holds no observations or images of %s", bag.path, name)
            continue
        for view in _views(bag, site, name, topic, rectified, (lookouts or {}).get(name)):
            with naming(f"{bag.path}: {topic}"):
                record_view(recording, name, view)
    return recording


def image_topics(bag: Bag, site: Site) -> dict[str, str]:
    """Of the observers whose sightings come from images."""
    topics = {name: _observer_topic(bag, site, name) for name in site.observers}
    return {name: topic for name, topic in topics.items() if topic and topic in bag.image_topics}


def with_bag_intrinsics(bag: Bag, site: Site) -> Site:
    """For observations from a file: those of the cameras that the site gives none for."""
    missing = [name for name, entry in site.observers.items() if not entry.intrinsics]
    return site.with_intrinsics({name: _info(bag, site, name, "", False) for name in missing})


def observer_labels(bag: Bag, site: Site) -> dict[str, Labels]:
    """For each observer whose topic the bag plainly has."""
    labels = {}
    for name in site.observers:
        with suppress(InputError):
            infos = _under(bag, site, name, "CameraInfo")
            if topic := _observer_topic(bag, site, name) or (infos[0] if len(infos) == 1 else None):
                own = camera_labels(bag, topic, None)
                labels[name] = own if infos else Labels(image=own.image, topic=topic)
    return labels


def _under(bag: Bag, site: Site, name: str, *types: str) -> list[str]:
    namespace = f"/{(site.observers[name].namespace or name).strip('/')}/"
    return [topic for topic in bag.topics(*types) if namespace in f"/{topic}"]


def _observer_topic(bag: Bag, site: Site, name: str) -> str | None:
    entry = site.observers[name]
    key = f"{ROBOT if name == ROBOT else f'cameras.{name}'}.image_topic in the site"
    if entry.image_topic:
        return bag.choose(IMAGE_TYPES, entry.image_topic, key)
    topics = [t for t in _under(bag, site, name, "PointCloud2") if t.endswith("observations")]
    if not topics and (name != ROBOT or site.robot.markers):
        images = _under(bag, site, name, *IMAGE_TYPES)
        topics = bag.preferred([t for t in images if not _NOT_CAMERAS & set(t.split("/"))])
    if len(topics) > 1:
        raise InputError(
            f"{bag.path}: several topics may be {name}'s; choose with `namespace` or {key} from "
            f"{', '.join(topics)}"
        )
    return bag.choose(["PointCloud2", *IMAGE_TYPES], topics[0], key) if topics else None


def _info(bag: Bag, site: Site, name: str, topic: str, rectified: bool) -> Camera:
    """From the CameraInfo beside `topic`, or else the only one under the observer's name."""
    base = re.sub(r"/(compressed|ffmpeg|foxglove)$", "", topic)
    beside = f"{base.rpartition('/')[0]}/camera_info"
    infos = (
        [beside] if beside in bag.topics("CameraInfo") else _under(bag, site, name, "CameraInfo")
    )
    if len(infos) != 1:
        raise InputError(
            f"{bag.path}: {'several' if infos else 'no'} CameraInfo topics for {name}; give its "
            "intrinsics (`camera`) in the site"
        )
    return bag.camera(topic, infos[0], rectified=rectified)


def _views(
    bag: Bag, site: Site, name: str, topic: str, told: bool | None, lookout: Lookout | None
) -> Iterator[View]:
    def lens(rectified: bool) -> Camera:
        given = site.observers[name].intrinsics
        return choose_lens(given, rectified, partial(_info, bag, site, name, topic, rectified))

    if topic in bag.topics("PointCloud2"):
        return recorded_views(bag, topic, lens)
    camera = lens(bag.is_rectified(topic, told))
    with naming(f"{bag.path}: {topic}"):
        return tracked_views(bag.frames(topic, camera), camera, looked_for(site, name), lookout)
