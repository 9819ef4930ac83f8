"""`--camera` and INPUT, as every method that looks at images takes them."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import path
from mirror_calibration.cli.robot import read_robot, with_default_frame
from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.camera_frame import CameraFrame, Labels, identify_frame
from mirror_calibration.report.mounting import Robot

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag
    from mirror_calibration.formats.images import Frames


@dataclass(frozen=True, eq=False)
class Input:
    """`name` is for messages. `frames` is None for `--observations`."""

    name: str
    camera: Camera
    frame: CameraFrame
    robot: Robot
    frames: "Frames | None" = None
    bag: "Bag | None" = None

    @classmethod
    def of(
        cls,
        args: Namespace,
        name: object,
        camera: Camera,
        robot: Robot,
        labels: Labels | None = None,
    ) -> "Input":
        labels = with_default_frame(args, labels or Labels(args.camera_frame or ""), robot)
        frame = identify_frame(camera, labels, robot.frames())
        return cls(str(name), frame.camera or camera, frame, robot)

    @classmethod
    def of_topic(
        cls, args: Namespace, bag: "Bag", topic: str, robot: Robot, rectified: bool | None = None
    ) -> "Input":
        from mirror_calibration.formats.bag_robot import camera_labels

        camera = (
            read_camera(args.camera)
            if args.camera
            else bag.camera(topic, args.camera_info_topic, rectified=rectified)
        )
        labels = camera_labels(bag, topic, args.camera_info_topic, args.camera_frame or "")
        return replace(cls.of(args, bag.path, camera, robot, labels), bag=bag)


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


@contextmanager
def open_input(args: Namespace, robot: Robot | None = None) -> Iterator[Input]:
    """`robot` is for a command that has read it already."""
    if not args.camera and not args.bag:
        raise InputError("--camera is required, unless a --bag holds the intrinsics")
    if args.observations:
        yield Input.of(args, args.observations, read_camera(args.camera), robot or read_robot(args))
        return
    # OpenCV takes longer to import than a solve from observations takes to run.
    from mirror_calibration.formats.bag import IMAGE_TYPES, Bag
    from mirror_calibration.formats.images import read_photos, read_video

    with ExitStack() as cleanup:
        if args.bag:
            bag = cleanup.enter_context(Bag(args.bag))
            topic = bag.choose(IMAGE_TYPES, args.image_topic, "--image-topic")
            source = Input.of_topic(args, bag, topic, robot or read_robot(args, bag, topic))
            frames = bag.frames(topic, source.camera)
        else:
            camera = read_camera(args.camera)
            name = args.video or f"{args.images[0]}{' ...' * (len(args.images) > 1)}"
            source = Input.of(args, name, camera, robot or read_robot(args))
            frames = (
                read_video(args.video, camera) if args.video else read_photos(args.images, camera)
            )
        yield replace(source, frames=cleanup.enter_context(with_progress(frames)))


@contextmanager
def with_progress(frames: "Frames") -> "Iterator[Frames]":
    """A bar on standard error, once reading has taken a few seconds."""
    from tqdm import tqdm

    with tqdm(
        frames.frames, total=frames.count, unit="image", delay=3, mininterval=1, leave=False
    ) as bar:
        yield replace(frames, frames=iter(bar))
