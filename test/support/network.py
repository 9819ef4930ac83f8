"""Small network scenes, and their drives as bags."""

from dataclasses import replace

import numpy as np

from mirror_calibration.formats.text import write_files
from mirror_calibration.network import NetworkOptions, calibrate_network
from mirror_calibration.network.simulation.scene import Conditions, network_scene
from support.bags import BagWriter
from support.checks import MAX_SIGMAS
from support.seeds import generator


def drive(seed=0, cameras=3, robot=None, **conditions):
    rng = generator(seed)
    scene = network_scene(rng, cameras, robot=robot)
    return scene, scene.record(rng, Conditions(**conditions))


def solved(survey, **options):
    return calibrate_network(survey, NetworkOptions(**options)).result


def assert_honest(scene, result, millimetres, cameras=None):
    """Each position's sigma is within `millimetres`, and covers the error.

    The error itself is mostly one draw of localisation's mean, and so is no measure of the solve.
    """
    errors, sigmas = scene.errors(result)
    assert len(errors) == (cameras or len(scene.cameras)), result.reasons
    assert np.linalg.norm(sigmas[:, :3], axis=1).max() * 1e3 < millimetres
    assert np.abs(errors / sigmas).max() < MAX_SIGMAS


def assert_same(result, other, within=1e-6):
    assert [t.child for t in result.transforms] == [t.child for t in other.transforms] != []
    for one, two in zip(result.transforms, other.transforms, strict=True):
        assert np.abs(one.pose.minus(two.pose)).max() < within


def with_rows(survey, rows):
    return replace(survey, observations=survey.observations[rows])


def without_intrinsics(site):
    return replace(site.with_intrinsics(dict.fromkeys(site.observers)), grid=None)


def write_folder(folder, files):
    write_files({folder / name: content for name, content in files.items()})
    return folder


def images_of(survey):
    """Observer, stamp and rows, in time order."""
    views = sorted(survey.observations.by_image().values(), key=lambda rows: rows.stamp[0])
    return [(str(rows.camera[0]), float(rows.stamp[0]), rows) for rows in views]


def full_covariance(planar):
    covariance = np.zeros((6, 6))
    covariance[np.ix_([0, 1, 5], [0, 1, 5])] = planar
    return covariance.ravel()


class SiteBag(BagWriter):
    def pose(self, pose):
        point = self.make("geometry_msgs/Point", *pose.xyz)
        return self.make(
            "geometry_msgs/Pose", point, self.make("geometry_msgs/Quaternion", *pose.quaternion)
        )

    def amcl(self, poses, topic="/amcl_pose"):
        for row, stamp in enumerate(poses.stamps):
            pose = self.make(
                "geometry_msgs/PoseWithCovariance",
                self.pose(poses.poses[row]),
                full_covariance(poses.covariance[row]),
            )
            self.write(
                topic,
                stamp,
                self.make(
                    "geometry_msgs/PoseWithCovarianceStamped", self.header(stamp, "map"), pose
                ),
            )

    def odometry(self, poses, topic="/odom"):
        still = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.make(
            "geometry_msgs/TwistWithCovariance",
            self.make("geometry_msgs/Twist", still, still),
            np.zeros(36),
        )
        for row, stamp in enumerate(poses.stamps):
            pose = self.make(
                "geometry_msgs/PoseWithCovariance", self.pose(poses.poses[row]), np.zeros(36)
            )
            self.write(
                topic,
                stamp,
                self.make(
                    "nav_msgs/Odometry", self.header(stamp, "odom"), "base_link", pose, twist
                ),
            )

    def grid(self, grid, topic="/map"):
        header, (height, width) = self.header(1.0, "map"), grid.cells.shape
        info = self.make(
            "nav_msgs/MapMetaData",
            header.stamp,
            grid.resolution,
            width,
            height,
            self.pose(grid.map_T_grid),
        )
        self.write(
            topic, 1.0, self.make("nav_msgs/OccupancyGrid", header, info, grid.cells.ravel())
        )

    def cloud(self, topic, stamp, rows):
        table = np.rec.fromarrays([*rows.pixel.T, rows.feature.astype("S16")])
        layout = ("u", 0, 8, 1), ("v", 8, 8, 1), ("feature", 16, 2, 16)
        fields = [self.make("sensor_msgs/PointField", *field) for field in layout]
        data = np.frombuffer(table.tobytes(), np.uint8)
        self.write(
            topic,
            stamp,
            self.make(
                "sensor_msgs/PointCloud2",
                self.header(stamp),
                1,
                len(rows),
                fields,
                False,
                32,
                len(data),
                data,
                True,
            ),
        )

    def survey(self, survey):
        self.amcl(survey.poses)
        self.grid(survey.site.grid)
        if survey.odometry:
            self.odometry(survey.odometry)
        for name, entry in survey.site.observers.items():
            self.camera_info(f"/{name}/camera_info", 1.0, entry.intrinsics)
        for name, stamp, rows in images_of(survey):
            self.cloud(f"/{name}/observations", stamp, rows)
