"""`mirror --odometry`: the command's drive before a fixed mirror."""

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import add_options, options_from, path
from mirror_calibration.cli.odometry import add_odometry_arguments, read_odometry
from mirror_calibration.errors import InputError
from mirror_calibration.formats.target import read_target
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive.options import DriveOptions, with_tf
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.options import declared_options
from mirror_calibration.report.mounting import Robot

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag

_OF_THE_BAG = object()  # `--odometry` with no file


@dataclass(frozen=True, eq=False)
class Drive:
    odometry: Trajectory
    options: DriveOptions
    floor_target: Target | None


def add_drive_arguments(parser: ArgumentParser) -> None:
    purpose = "a drive before a fixed mirror, so the target needs no pose; with no FILE, the bag's"
    add_odometry_arguments(parser, nargs="?", const=_OF_THE_BAG, help=purpose)
    group = add_options(parser, DriveOptions, "a drive's height and clock")
    group.add_argument(
        "--floor-target", type=path, metavar="YAML", help="a sheet on the floor gives the height"
    )


def is_drive(args: Namespace) -> bool:
    """With a bag, any flag of a drive asks for one."""
    defaults = {name: each.default for name, each in declared_options(DriveOptions).items()}
    defaults |= {"floor_target": None, "odometry_topic": None, "odometry": None}
    given = [name for name, default in defaults.items() if getattr(args, name) != default]
    if not given:
        return False
    if not args.bag and args.odometry in (None, _OF_THE_BAG):
        raise InputError(f"--{given[0].replace('_', '-')} needs an --odometry FILE or a --bag")
    if args.odometry_topic and not args.bag:
        raise InputError("--odometry-topic needs a --bag")
    if not args.target or args.mirrors != 1:
        raise InputError("a drive needs a --target, and one mirror")
    if args.floor_target and (args.height, args.target_height) != (None, None):
        raise InputError("--floor-target gives the height; leave out --height and --target-height")
    return True


def read_drive(
    args: Namespace, bag: "Bag | None", robot: Robot, options: MirrorOptions
) -> tuple[Drive, MirrorOptions]:
    """The options name another base frame if the odometry is of one that tf does not know."""
    if args.odometry is _OF_THE_BAG:
        args = Namespace(**vars(args) | {"odometry": None})
    sheet = read_target(args.floor_target) if args.floor_target else None
    given, lookup = options_from(args, DriveOptions), robot.known_frames().lookup
    odometry, options, drive = with_tf(*read_odometry(args, bag, robot.tf), options, given, lookup)
    return Drive(odometry, drive, sheet), options
