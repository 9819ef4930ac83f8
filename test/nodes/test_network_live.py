"""The camera network node as a separate process, with real trackers and the publisher."""

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Header
from support.checks import assert_close
from support.network import (
    SiteBag,
    assert_honest,
    assert_same,
    drive,
    full_covariance,
    images_of,
    without_intrinsics,
    write_folder,
)
from support.ros import LATCHED, tf_message
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.formats.messages import pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.view_images import read_index
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.formats.site import read_site, site_files
from mirror_calibration.network.simulation.rendering import NetworkRenderer, with_camera_markers
from mirror_calibration.network.simulation.scene import (
    MARKER,
    Conditions,
    network_scene,
    robot_with,
)
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import (
    camera_info_message,
    observations_message,
    pose_message,
    time_message,
)
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.detection import Detection

NODE = "/camera_network"


def header(stamp, frame="map"):
    return Header(stamp=time_message(stamp), frame_id=frame)


def latch(ros, topic, message):
    ros.node.create_publisher(type(message), topic, LATCHED).publish(message)


def latch_site(ros, site):
    grid = OccupancyGrid(header=header(0), data=site.grid.cells.ravel().tolist())
    grid.info.height, grid.info.width = site.grid.cells.shape
    grid.info.resolution, grid.info.origin = (
        site.grid.resolution,
        pose_message(site.grid.map_T_grid),
    )
    latch(ros, "map", grid)
    for name, entry in site.observers.items():
        latch(ros, f"{name}/camera_info", camera_info_message(entry.intrinsics, header(0, name)))


def send_poses(ros, kind, topic, poses):
    ros.wait(lambda: ros.status(NODE))
    publisher = ros.publisher(kind, topic, 2000)
    for row, stamp in enumerate(poses.stamps):
        message = kind(header=header(stamp))
        message.pose.pose = pose_message(poses.poses[row])
        if poses.covariance is not None:
            message.pose.covariance = full_covariance(poses.covariance[row])
        publisher.publish(message)
    return publisher


def reports(ros, key, value):
    ros.wait(lambda: ros.status(NODE).get(key) == str(value))


def show(ros, name, messages):
    seen = ros.collect(PointCloud2, f"{name}/observations")
    ros.wait_for_tracker(f"/{name}/tracker")
    images = ros.publisher(Image, f"{name}/image")
    for sent, message in enumerate(messages, 1):
        images.publish(message)
        ros.wait(lambda sent=sent: len(seen) == sent)
    reports(ros, f"images of {name}", sum(cloud.width > 0 for cloud in seen))


def test_rendered_images_both_ways_put_every_camera_on_tf_static(ros, rng, tmp_path):
    scene = with_camera_markers(
        network_scene(rng, 2, robot=robot_with(MARKER, two_way=True), seconds=60)
    )
    survey = scene.record(rng, Conditions(drift=(0.005, 0.002), pose_interval=1.0))
    folder = write_folder(tmp_path, site_files(without_intrinsics(scene.site)))
    latch_site(ros, scene.site)
    nodes = [
        ros.start(
            "camera_network", site=folder / "site.yaml", output_dir=folder / "out", report=False
        ),
        ros.start("publisher", listen_seconds=0),
    ]
    for name in scene.site.observers:
        target = folder / ("camera_markers.yaml" if name == "robot" else "target.yaml")
        nodes.append(ros.start("tracker", f"__ns:=/{name}", target=target, mirrors=0))
    early = ros.call(f"{NODE}/solve")
    assert not early.success
    assert "Too few poses" in early.message

    send_poses(ros, PoseWithCovarianceStamped, "amcl_pose", survey.poses)
    renderer = NetworkRenderer(scene)
    for name in scene.site.observers:
        stamps = np.unique(survey.observations.stamp[survey.observations.camera == name])
        pictures = {
            s: with_noise(renderer.render(name, s), rng) for s in stamps[:: 1 + len(stamps) // 20]
        }
        show(
            ros, name, [image_message(header(s, name), picture) for s, picture in pictures.items()]
        )
    reports(ros, "map", "yes")
    reply = ros.call(f"{NODE}/solve")
    assert reply.success, reply.message
    result = read_result(folder / "out")
    assert_honest(scene, result, 30)
    assert result.details["observers"]["robot"]["sightings"] >= 3
    assert all(read_index([folder / "out/view_images" / name]) for name in scene.site.observers)

    ros.wait(lambda: "Broadcasting" in ros.status("/publisher").get("message", ""))
    static = ros.collect(TFMessage, "/tf_static", LATCHED)
    paths, markers = (
        ros.collect(kind, f"{NODE}/{topic}", LATCHED)
        for kind, topic in ((Path, "trajectory"), (MarkerArray, "markers"))
    )
    ros.wait(lambda: static and paths and markers)
    assert [t.child_frame_id for t in static[-1].transforms] == list(scene.cameras)
    for transform in static[-1].transforms:
        assert transform.header.frame_id == "map"
        assert_close(
            pose_from_message(transform.transform), scene.cameras[transform.child_frame_id], 30, 0.5
        )
    assert len(paths[-1].poses) == len(survey.poses)
    drawn = {marker.ns for marker in markers[-1].markers}
    assert {"walls", "path before", "path after", "camera", "uncertainty (3 sigma)"} <= drawn
    for node in nodes:
        node.interrupt()


def test_it_resumes_after_a_kill_and_agrees_with_its_bag(ros, run, tmp_path):
    scene, survey = drive(cameras=2, odometry=True, image_interval=0.5, pose_interval=1.0)
    turn = Pose.from_planar([3, -2, 0.7])  # so that the map's origin is rotated
    grid = replace(scene.site.grid, map_T_grid=turn @ scene.site.grid.map_T_grid)
    scene = replace(scene, cameras={name: turn @ pose for name, pose in scene.cameras.items()})
    odometry = Trajectory(survey.odometry.stamps[::10], survey.odometry.poses[::10])
    poses = replace(survey.poses, poses=turn @ survey.poses.poses)
    survey = replace(survey, site=replace(scene.site, grid=grid), poses=poses, odometry=odometry)
    folder = write_folder(tmp_path, site_files(replace(survey.site, grid=None)))
    settings = {"site": folder / "site.yaml", "output_dir": folder / "out", "report": False}
    latch_site(ros, survey.site)
    node = ros.start("camera_network", **settings)

    amcl = send_poses(ros, PoseWithCovarianceStamped, "amcl_pose", poses)
    send_poses(ros, Odometry, "odom", odometry)
    clouds = {
        name: ros.publisher(PointCloud2, f"{name}/observations", 2000) for name in scene.cameras
    }
    clouds["camera_0"].publish(PointCloud2(width=3, height=1))
    ros.wait(lambda: "observations need the fields" in node.output)
    for name, stamp, rows in images_of(survey):
        clouds[name].publish(
            observations_message(header(stamp), Detection(rows.feature.tolist(), rows.pixel))
        )
    with SiteBag(folder / "bag", "mcap") as bag:
        bag.survey(survey)
    assert (
        run(
            "network",
            "--site",
            settings["site"],
            "--bag",
            folder / "bag",
            "--out",
            folder / "offline",
            "--no-report",
        )[0]
        == 0
    )
    offline = read_result(folder / "offline")
    rows = len((folder / "offline" / "observations.csv").read_text().splitlines()) - 1
    events = len(poses) + len(odometry) + len(scene.cameras) + rows
    parts = folder / "out" / "collected"
    ros.wait(lambda: sum(len(p.read_text().splitlines()) for p in parts.glob("part*")) == events)

    node.kill()
    node = ros.start("camera_network", "__node:=again", **settings)
    ros.wait(lambda: ros.status("/again").get("map") == "yes")
    assert f"Resuming with {len(poses)} poses" in node.output
    assert ros.call("/again/solve").success
    assert_same(read_result(folder / "out"), offline, 1e-6)
    assert_honest(scene, offline, 100)
    assert (
        np.abs(read_site(folder / "out" / "site.yaml").grid.map_T_grid.minus(grid.map_T_grid)).max()
        < 1e-9
    )

    elsewhere = PoseWithCovarianceStamped(header=header(poses.stamps[5]))
    ros.wait(lambda: amcl.publish(elsewhere) or "went back in time" in node.output)
    assert "Took back" in ros.call("/again/undo").message
    assert ros.call("/again/reset").success
    assert not parts.exists() or not any(
        len(p.read_text().splitlines()) > 1 for p in parts.glob("part*")
    )
    node.interrupt()


def test_odometry_comes_from_tf_where_there_is_no_topic(ros, tmp_path):
    survey = drive(cameras=1, odometry=True)[1]
    odometry = Trajectory(survey.odometry.stamps[:400:10], survey.odometry.poses[:400:10])
    site = write_folder(tmp_path, site_files(survey.site)) / "site.yaml"
    ros.start("camera_network", site=site, output_dir=tmp_path / "out", base_frame="base_footprint")
    ros.wait(lambda: ros.status(NODE))
    publisher = ros.publisher(TFMessage, "/tf", 100)
    for row, stamp in enumerate(odometry.stamps):
        publisher.publish(tf_message(("odom", "base_footprint", odometry.poses[row]), stamp=stamp))
    reports(ros, "odometry", len(odometry))


def test_a_name_that_is_no_topic_is_refused_at_the_start(ros, tmp_path):
    site = drive(cameras=1)[0].site
    write_folder(
        tmp_path, site_files(replace(site, cameras={"front door": site.cameras["camera_0"]}))
    )
    node = ros.start("camera_network", site=tmp_path / "site.yaml")
    assert node.popen.wait(60) == 2
    assert "give front door a `namespace`" in node.output
