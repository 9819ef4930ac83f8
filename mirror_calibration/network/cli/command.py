"""The `network` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import add_options, options_from, path
from mirror_calibration.cli.inputs import add_rectified_argument, open_bag
from mirror_calibration.cli.odometry import add_odometry_arguments, tf_odometry
from mirror_calibration.cli.outputs import add_output_arguments, finish, with_source
from mirror_calibration.cli.robot import add_robot_arguments, not_broadcast, read_robot
from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import read_observations, with_known_ids
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, MAP_FRAME
from mirror_calibration.network import NetworkOptions, Site, Survey, calibrate_network
from mirror_calibration.network.formats.site import read_site, with_known_cameras
from mirror_calibration.network.recording import POSES
from mirror_calibration.network.report.frames import identify_site, on_site
from mirror_calibration.network.report.outcome import network_outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.sources.footage import Footage
from mirror_calibration.sources.lookout import Lookout, judged_by_all

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument("--site", type=path, required=True, metavar="YAML")
    group.add_argument("--poses", type=path, metavar="FILE", help="the robot in the map")
    sightings = group.add_mutually_exclusive_group()
    sightings.add_argument("--observations", type=path, metavar="CSV")
    sightings.add_argument(
        "--images", type=path, metavar="DIR", help="with a file CAMERA/STAMP.png for each image"
    )
    group.add_argument("--bag", type=path, help="for whatever is not given as a file")
    for kind in ("pose", "map"):
        group.add_argument(f"--{kind}-topic", metavar="TOPIC", help="where the bag has several")
    add_rectified_argument(group)
    group.add_argument(
        "--base-frame", default=BASE_FRAME, metavar="NAME",
        help="that the poses are of, for odometry from tf (default %(default)s)",
    )  # fmt: skip
    add_odometry_arguments(parser, help="to bridge between poses")
    parser.add_argument(
        "--known", type=path, metavar="RESULT", help="hold the cameras of an earlier result fixed"
    )
    add_options(parser, NetworkOptions)
    add_robot_arguments(parser, urdf=False)
    add_output_arguments(parser)


def run(args: Namespace) -> int:
    if not args.bag and not (args.poses and (args.observations or args.images)):
        raise InputError("give both --poses and --observations (or --images), or a --bag")
    options = options_from(args, NetworkOptions)
    site = read_site(args.site)
    site = with_known_cameras(site, args.known) if args.known else site
    check_result_folder(args.out)
    lookouts = {name: Lookout() for name in site.observers}
    with open_bag(args) as bag:
        if bag:
            survey, frame, tf, labels = _from_bag(args, bag, site, lookouts)
        else:
            odometry = read_trajectory(args.odometry) if args.odometry else None
            poses, frame, tf, labels = read_trajectory(args.poses), "", Robot(), {}
            survey = Survey(site, poses, _from_files(args, site, lookouts), odometry)
        footage = _footage(args, bag, site)
    options = replace(options, map_frame=args.map_frame or frame or MAP_FRAME)
    site, frames = identify_site(survey.site, labels, tf, options.map_frame)
    survey = replace(survey, site=site)
    with naming(args.observations or args.images or args.bag):
        calibration = calibrate_network(survey, options)
    result = not_broadcast(args, on_site(calibration.result, tf, frames), tf.frames())
    result = judged_by_all(result, lookouts)
    outcome = network_outcome(
        replace(calibration, result=result), survey, options.map_frame, options
    )
    for name, each in footage.items():
        outcome = with_source(outcome, name, each)
    return finish(args, outcome, bag)


def _footage(args: Namespace, bag: "Bag | None", site: Site) -> dict[str, Footage]:
    if args.images:
        from mirror_calibration.network.formats.photos import photo_folders

        return {name: Footage([place]) for name, place in photo_folders(args.images, site).items()}
    if not bag or args.observations:
        return {}
    from mirror_calibration.network.formats.bag import image_topics

    return {name: Footage(bag=bag.path, topic=t) for name, t in image_topics(bag, site).items()}


def _from_files(args: Namespace, site: Site, lookouts: dict[str, Lookout]) -> Observations:
    if args.observations:
        return with_known_ids(read_observations(args.observations), site.robot.target, site.cameras)
    from mirror_calibration.network.formats.photos import read_photo_sightings  # imports OpenCV

    return read_photo_sightings(args.images, site, lookouts).observations()


def _from_bag(
    args: Namespace, bag: "Bag", site: Site, lookouts: dict[str, Lookout]
) -> tuple[Survey, str, Robot, dict[str, Labels]]:
    """And the frame of the poses where they are the bag's, its tf, and each observer's labels."""
    from mirror_calibration.network.formats import bag as site_bag  # OpenCV is slow to import

    if args.poses:
        poses, frame, topic = read_trajectory(args.poses), "", ""
    else:
        topic = site_bag.pose_topic(bag, args.pose_topic)
        poses, frame = site_bag.read_track(bag, site, topic, POSES), bag.frame_id(topic)
    odometry = (
        read_trajectory(args.odometry)
        if args.odometry
        else site_bag.read_odometry(bag, site, args.odometry_topic)
    )
    site = site_bag.with_bag_map(bag, site, args.map_topic)
    if args.observations or args.images:
        site = site_bag.with_bag_intrinsics(bag, site)
        observations = _from_files(args, site, lookouts)
    else:
        recording = site_bag.read_sightings(bag, site, args.rectified, lookouts)
        site, observations = recording.site, recording.observations()
    tf, labels = read_robot(args, bag, topic), site_bag.observer_labels(bag, site)
    odometry = odometry or tf_odometry(tf.tf, args)
    return Survey(site, poses, observations, odometry), frame, tf, labels
