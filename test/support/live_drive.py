"""A simulated drive before a wall mirror, played to the real nodes by an outside client."""

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Header

from mirror_calibration.formats.target import target_text
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.nodes.ros.messages import observations_message, pose_message, time_message
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.detection import Detection
from support.live_mirror import latch_camera


def header(stamp, frame="optical"):
    return Header(stamp=time_message(stamp), frame_id=frame)


class DrivenRobot:
    """Stands where the robot's drivers would. `files` are parameters for the nodes."""

    def __init__(self, ros, scene, folder):
        self.ros, self.scene, self.out = ros, scene, folder / "out"
        self.files = {"target": folder / "target.yaml", "floor_target": folder / "floor.yaml"}
        self.files["target"].write_text(target_text(scene.target))
        self.files["floor_target"].write_text(target_text(scene.sheet))
        self._info = latch_camera(ros, scene.camera)

    def start_solver(self, *remappings, **parameters):
        settings = {"target": self.files["target"], "output_dir": self.out, "report": False}
        return self.ros.start("solver", *remappings, drive=True, **settings | parameters)

    def status(self, key):
        return self.ros.status("/solver").get(key, "")

    def counts(self, key, least):
        self.ros.wait(lambda: int(self.status(key) or -1) >= least)

    def says(self, text):
        self.ros.wait(lambda: text in self.status("message"))

    def drive(self, rows=slice(None), topic="odom"):
        publisher, odometry = self.ros.publisher(Odometry, topic, 1000), self.scene.odometry
        for index in range(len(odometry))[rows]:
            message = Odometry(header=header(odometry.stamps[index], "odom"))
            message.child_frame_id = "base_link"
            message.pose.pose = pose_message(odometry.poses[index])
            publisher.publish(message)

    def see(self, publisher, views):
        for view in views:
            detection = Detection(view.feature.tolist(), view.pixel)
            publisher.publish(observations_message(header(view.stamp[0]), detection))

    def show(self, rng):
        """Each rendered image, at the tracker's pace. Returns once the solver has had them all."""
        ros, renderer = self.ros, drive_renderer(self.scene)
        seen, images = ros.collect(PointCloud2, "observations"), ros.publisher(Image, "image")
        ros.wait_for_tracker()
        for view, stamp in enumerate(self.scene.views.stamps):
            picture = with_noise(renderer.render(view), rng)
            ros.wait(lambda view=view: len(seen) == view)
            images.publish(image_message(header(stamp), picture))
        ros.wait(lambda: len(seen) == len(self.scene.views.stamps))
        return seen
