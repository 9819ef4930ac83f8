"""`--camera` and INPUT, as every method that looks at images takes them."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mirror_calibration.cli.arguments import path
from mirror_calibration.cli.robot import read_robot, with_default_frame
from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import is_rectified_topic, read_camera, read_projection
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.camera_frame import CameraFrame, Labels, identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.report.mounting import Robot
from mirror_calibration.sources.footage import Footage
from mirror_calibration.sources.lookout import Lookout

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag
    from mirror_calibration.formats.images import Frames
    from mirror_calibration.sources.views import View

CameraSource = Callable[[Namespace, "Bag | None", str, bool], Camera]  # as `given_camera`


@dataclass(frozen=True, eq=False)
class Input:
    """It has one of: the `table` of `--observations`, `frames` to track, or a `bag` whose `topic`
    holds a tracker's observations. `name` is for messages. `rectified` says that its images are.
    `footage` is where the `frames` can be had again."""

    name: str
    camera: Camera
    frame: CameraFrame
    robot: Robot
    table: Observations | None = None
    frames: "Frames | None" = None
    bag: "Bag | None" = None
    topic: str = ""
    rectified: bool = False
    footage: Footage | None = None
    lookout: Lookout = field(default_factory=Lookout)

    @property
    def is_sequence(self) -> bool:
        """Whether its views follow one another closely, as photos need not."""
        return not self.frames or self.frames.sequence

    def views(self, target: Target | None, file: Path, **hints: Any) -> "Iterator[View]":
        """Where there is no `table`. `file` is the target's, and `hints` are `choose_tracker`'s."""
        from mirror_calibration.sources.views import recorded_views, tracked_views

        if self.frames:
            with naming(file):
                return tracked_views(self.frames, self.camera, target, self.lookout, **hints)
        assert self.bag is not None
        return recorded_views(self.bag, self.topic, lambda _: self.camera)


def add_seeds_argument(parser: ArgumentParser) -> None:
    purpose = "feature,u,v of plain fiducials in the first frame"
    parser.add_argument("--seeds", type=path, metavar="CSV", help=purpose)


def add_input_arguments(parser: ArgumentParser, *, required: bool = True) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "--camera", type=path, metavar="YAML", help="intrinsics; a bag's own by default"
    )
    source = group.add_mutually_exclusive_group(required=required)
    source.add_argument("--images", type=path, nargs="+", metavar="DIR_OR_FILES")
    source.add_argument("--video", type=path, metavar="FILE")
    source.add_argument("--bag", type=path, help="a ROS 1 or ROS 2 bag")
    source.add_argument("--observations", type=path, metavar="CSV", help="pixels found before")
    group.add_argument("--image-topic", metavar="TOPIC", help="where the bag has several")
    group.add_argument("--camera-info-topic", metavar="TOPIC", help="where the bag has several")
    add_rectified_argument(group)


def add_rectified_argument(group: Any) -> None:
    purpose = (
        "whether the images are free of distortion; by default, a bag's topic named image_rect"
    )
    group.add_argument("--rectified", action=BooleanOptionalAction, help=purpose)


@contextmanager
def open_bag(args: Namespace) -> "Iterator[Bag | None]":
    if not args.bag:
        yield None
        return
    # OpenCV takes longer to import than a solve from observations takes to run.
    from mirror_calibration.formats.bag import Bag

    with Bag(args.bag) as bag:
        yield bag


def given_camera(args: Namespace, bag: "Bag | None", topic: str, rectified: bool) -> Camera:
    """That of `--camera`, or else of the bag's images or observations on `topic`."""
    if args.camera:
        return _rectified_camera(args.camera) if args.rectified else read_camera(args.camera)
    if not bag:
        raise InputError("--camera is required, unless a --bag holds the intrinsics")
    if topic in bag.topics("PointCloud2"):
        return bag.camera(topic, args.camera_info_topic, rectified=rectified)
    rectified = bag.is_rectified(topic, args.rectified, args.camera_info_topic)
    return bag.camera(topic, args.camera_info_topic, rectified=rectified)


def _rectified_camera(file: Path) -> Camera:
    """By the file's P, or else its K."""
    camera, projection = read_camera(file), read_projection(file)
    (fx, skew, cx), (_, fy, cy), _ = (
        camera.matrix if projection is None else projection[:, :3]
    ).tolist()
    return Camera(camera.width, camera.height, fx, fy, cx, cy, skew=skew, offset=camera.offset)


def read_input(
    args: Namespace,
    bag: "Bag | None",
    robot: Robot | None = None,
    camera_of: CameraSource = given_camera,
) -> Input:
    """`robot` is for a command that has read it already."""
    if bag:
        return _from_bag(args, bag, robot, camera_of)
    camera = camera_of(args, None, "", False)
    source = _identified(args, camera, robot or read_robot(args), Labels(args.camera_frame or ""))
    source = replace(source, rectified=bool(args.rectified))
    if args.observations:
        return replace(source, table=read_observations(args.observations))
    from mirror_calibration.formats.images import read_photos, read_video

    frames = read_video(args.video, camera) if args.video else read_photos(args.images, camera)
    return replace(source, frames=frames, footage=Footage(args.images or (), args.video))


def _from_bag(args: Namespace, bag: "Bag", robot: Robot | None, camera_of: CameraSource) -> Input:
    """A bag without images may hold a tracker's `observations` instead."""
    from mirror_calibration.formats.bag import IMAGE_TYPES
    from mirror_calibration.formats.bag_robot import camera_labels

    recorded = {} if bag.image_topics else bag.observation_topics()
    if recorded:
        only = next(iter(recorded)) if len(recorded) == 1 else None
        topic = bag.choose(["PointCloud2"], args.image_topic or only, "--image-topic")
    else:
        topic = bag.choose(IMAGE_TYPES, args.image_topic, "--image-topic")
    robot = robot or read_robot(args, bag, topic)
    rectified = args.rectified
    if rectified is None:
        rectified = recorded.get(topic, is_rectified_topic(topic))
    camera = camera_of(args, bag, topic, rectified)
    labels = camera_labels(bag, topic, args.camera_info_topic, args.camera_frame or "")
    source = _identified(args, camera, robot, labels)
    frames = None if recorded else bag.frames(topic, source.camera)
    footage = Footage(bag=bag.path, topic=topic) if frames else None
    return replace(
        source, frames=frames, bag=bag, topic=topic, rectified=rectified, footage=footage
    )


def _identified(args: Namespace, camera: Camera, robot: Robot, labels: Labels) -> Input:
    name = args.bag or args.observations or args.video or args.images[0]
    if args.images and len(args.images) > 1:
        name = f"{name} ..."
    frame = identify_frame(camera, with_default_frame(args, labels, robot), robot.frames())
    return Input(str(name), frame.camera or camera, frame, robot)
