"""The drive that the motion node has collected, in memory and on disk."""

from collections.abc import Callable

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.documents import document_text, read_document
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.motion.collection import OdometryLog
from mirror_calibration.report.folder import input_files
from mirror_calibration.report.motion_outcome import ODOMETRY_FILE, odometry_text

_FRAMES_FILE = "frames.yaml"


class MotionDrive:
    """`moving` is the frame that the odometry follows, and `frame_id` the camera's."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self.camera: Camera | None = None
        self.frame_id = self.moving = ""
        self.views: list[Observations] = []
        self.odometry = OdometryLog()

    def saver(self, store: SessionStore) -> Callable[[], None]:
        """A job that writes the drive as it is now."""
        camera, views, odometry = self.camera, list(self.views), self.odometry.trajectory()
        frames = document_text({"camera": self.frame_id, "moving": self.moving})

        def save() -> None:
            if camera and views and odometry:
                files = input_files(camera, self._target, Observations.concatenate(views))
                store.save({_FRAMES_FILE: frames, ODOMETRY_FILE: odometry_text(odometry), **files})

        return save

    @classmethod
    def resumed(cls, target: Target, store: SessionStore) -> "MotionDrive":
        """With what is on disk, if anything. Raises InputError if that is of another set-up."""
        drive, folder = cls(target), store.folder
        if store.holds("observations.csv"):
            saved = read_target(folder / "target.yaml")
            if target_text(Target(saved.pattern)) != target_text(Target(target.pattern)):
                raise InputError("it is of another target")
            drive.camera = read_camera(folder / "camera.yaml")
            drive.views = list(read_observations(folder / "observations.csv").by_image().values())
            drive.odometry = OdometryLog(read_trajectory(folder / ODOMETRY_FILE))
            with naming(folder / _FRAMES_FILE):
                frames = read_document(folder / _FRAMES_FILE).content
            drive.frame_id, drive.moving = (frames.get(key) or "" for key in ("camera", "moving"))
        return drive
