"""The `mirror` command's camera, which need not be calibrated."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import whole
from mirror_calibration.cli.inputs import Input, given_camera
from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import (
    LENS_MODELS,
    Sensor,
    guessed_camera,
    projection_from_info,
    read_projection,
    read_sensor,
    sensor_from_info,
)
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag

_MAX_SIDE = 100_000  # pixels; more than any sensor has


def add_camera_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("with --estimate-intrinsics")
    group.add_argument(
        "--image-size", type=whole(2, _MAX_SIDE), nargs=2, metavar=("W", "H"),
        help="in pixels; only --observations need it",
    )  # fmt: skip
    group.add_argument(
        "--lens-model", choices=LENS_MODELS, help="by default the camera's, or plumb_bob"
    )


def mirror_camera(args: Namespace, bag: "Bag | None", topic: str, rectified: bool) -> Camera:
    """The given camera, or with `--estimate-intrinsics` a stand-in of its size and lens model."""
    if args.estimate_intrinsics:
        described = _described(args, bag, topic, rectified)
        size = args.image_size or (args.camera and described.size) or _image_size(args, bag, topic)
        if not (size := size or described.size):
            raise InputError("observations do not tell the images' size; give --image-size W H")
        return guessed_camera(size, args.lens_model or described.model)
    try:
        return given_camera(args, bag, topic, rectified)
    except InputError as error:
        if args.ideal or args.distance:
            raise
        if args.camera:
            read_sensor(args.camera)  # a file that is unreadable even so gains nothing by the flag
        raise InputError(f"{error}; or pass --estimate-intrinsics to find them too") from None


def stereo_projection(args: Namespace, source: Input) -> Floats | None:
    """P of a stereo camera as it was given, which its partner's rectified images share."""
    if args.estimate_intrinsics or source.rectified:
        return None
    if args.camera:
        projection = read_projection(args.camera)
    else:
        assert source.bag is not None
        projection = projection_from_info(
            source.bag.camera_info(source.topic, args.camera_info_topic)
        )
    if projection is None or not (source.camera.is_stereo or projection[:, 3].any()):
        return None
    return projection


def _described(args: Namespace, bag: "Bag | None", topic: str, rectified: bool) -> Sensor:
    if args.camera:
        return read_sensor(args.camera)
    if not bag or (info := bag.camera_info(topic, args.camera_info_topic)) is None:
        return Sensor()
    sensor = sensor_from_info(info)
    return Sensor(sensor.size) if rectified else sensor


def _image_size(args: Namespace, bag: "Bag | None", topic: str) -> tuple[int, int] | None:
    if bag:
        return bag.image_size(topic) if topic in bag.image_topics else None
    if args.observations:
        return None
    from mirror_calibration.formats.images import photo_size, video_size  # OpenCV is slow to import

    return video_size(args.video) if args.video else photo_size(args.images)
