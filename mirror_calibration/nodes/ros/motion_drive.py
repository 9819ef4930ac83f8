"""The drive that the motion node has collected, in memory and on disk."""

from collections.abc import Callable
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.documents import document_text, read_document
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.motion.collection import OdometryLog
from mirror_calibration.nodes.ros.resumed import unsolved_views
from mirror_calibration.report.folder import input_files
from mirror_calibration.report.motion_outcome import ODOMETRY_FILE, odometry_text

_FRAMES_FILE = "frames.yaml"


class MotionDrive:
    """`moving` is the frame that the odometry follows, and `frame_id` the camera's.

    `resumed` are the stamps of the views from before a restart. `solved` are those of the views
    that a saved answer holds, which stay in use but not on disk.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self.camera: Camera | None = None
        self.frame_id = self.moving = ""
        self.views: list[Observations] = []
        self.odometry = OdometryLog()
        self.resumed: set[float] = set()
        self.solved: set[float] = set()

    def saver(self, store: SessionStore) -> Callable[[], None]:
        """A job that writes the drive as it is now."""
        camera, odometry = self.camera, self.odometry.trajectory()
        views = [view for view in self.views if view.stamp[0] not in self.solved]
        solved = bool(self.solved)
        frames = document_text({"camera": self.frame_id, "moving": self.moving})

        def save() -> None:
            if camera and views and odometry:
                files = input_files(camera, self._target, Observations.concatenate(views))
                store.save({_FRAMES_FILE: frames, ODOMETRY_FILE: odometry_text(odometry), **files})
            elif solved and not views:
                store.remove()

        return save

    @classmethod
    def from_disk(cls, target: Target, store: SessionStore, solved: Path | None) -> "MotionDrive":
        """With none of the observations `solved`. Raises InputError if it is of another set-up."""
        drive, folder = cls(target), store.folder
        if store.holds("observations.csv"):
            saved = read_target(folder / "target.yaml")
            if target_text(Target(saved.pattern)) != target_text(Target(target.pattern)):
                raise InputError("it is of another target")
            drive.camera = read_camera(folder / "camera.yaml")
            drive.views = unsolved_views(folder / "observations.csv", solved)
            if not drive.views:
                raise InputError("it has been solved")
            drive.resumed = {view.stamp[0] for view in drive.views}
            drive.odometry = OdometryLog(read_trajectory(folder / ODOMETRY_FILE))
            with naming(folder / _FRAMES_FILE):
                frames = read_document(folder / _FRAMES_FILE).content
            drive.frame_id, drive.moving = (frames.get(key) or "" for key in ("camera", "moving"))
        return drive
