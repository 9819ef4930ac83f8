"""Simulated drives, solved and recorded."""

import numpy as np

from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import calibrate_from_poses, calibrate_from_views
from mirror_calibration.motion.simulation.scene import OdometryErrors
from support.bags import BagWriter
from support.checks import MAX_SIGMAS


def solve_scene(scene, rng, errors=None, options=None, noise=0.5):
    observations, odometry = (
        scene.observe(rng, noise),
        scene.odometry(rng, errors or OdometryErrors()),
    )
    return calibrate_from_views(scene.camera, scene.target, observations, odometry, options)


def misses(result, truth):
    """In sigmas, along the observed axes."""
    (transform,) = result.transforms
    return (transform.pose.minus(truth) / transform.sigma)[transform.observed]


def assert_found(result, truth, millimetres, degrees):
    assert result.verdict != "failed", result.reasons
    error = result.transforms[0].pose.minus(truth) * result.transforms[0].observed
    assert np.linalg.norm(error[:3]) * 1e3 <= millimetres
    assert np.degrees(np.linalg.norm(error[3:])) <= degrees
    assert np.abs(misses(result, truth)).max() < MAX_SIGMAS


class DriveWriter(BagWriter):
    def _parts(self, pose, place):
        xyz, xyzw = pose.xyz.tolist(), pose.quaternion.tolist()
        return self.make(place, *xyz), self.make("geometry_msgs/Quaternion", *xyzw)

    def odometry(self, topic, trajectory, child="base_link"):
        still = self.make("geometry_msgs/Twist", *[self.make("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        twist = self.make("geometry_msgs/TwistWithCovariance", still, np.zeros(36))
        for index, stamp in enumerate(trajectory.stamps.tolist()):
            pose = self.make(
                "geometry_msgs/Pose", *self._parts(trajectory.poses[index], "geometry_msgs/Point")
            )
            pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            header = self.header(stamp, "odom")
            self.write(topic, stamp, self.make("nav_msgs/Odometry", header, child, pose, twist))

    def tf(self, topic, stamp, parent, child, pose):
        transform = self.make(
            "geometry_msgs/Transform", *self._parts(pose, "geometry_msgs/Vector3")
        )
        stamped = self.make(
            "geometry_msgs/TransformStamped", self.header(stamp, parent), child, transform
        )
        self.write(topic, stamp, self.make("tf2_msgs/TFMessage", [stamped]))


def loop_of_three_sensors(folder):
    """Wheels to laser to camera, less wheels to camera: the gap, its sigma, and the three verdicts."""
    tables = (np.loadtxt(folder / f"{name}.txt") for name in ("wheel", "laser", "camera"))
    wheel, laser, camera = (Trajectory(t[:, 0], Pose.from_planar(t[:, 1:])) for t in tables)
    first, second, direct = found = [
        calibrate_from_poses(child, parent, metric=child is laser).result.transforms[0]
        for parent, child in ((wheel, laser), (laser, camera), (wheel, camera))
    ]
    around = composed_covariance(first.pose, first.covariance, second.pose, second.covariance)
    gap = (first.pose @ second.pose).minus(direct.pose)
    return gap, np.sqrt(np.diag(around + direct.covariance)), [each.verdict for each in found]
