"""The views that the solver has taken, in memory and on disk."""

from collections.abc import Sequence
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.selection import SelectionOptions, ViewSelector
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.target import Target
from mirror_calibration.nodes.ros.resumed import unsolved_views
from mirror_calibration.report.folder import input_files
from mirror_calibration.tracking.detection import Detection


class MirrorViews:
    """`numbers` is the present placement of each inner mirror, target side first.

    `resumed` are views from before a restart, which do not count until they are admitted.
    Views that a saved answer holds stay in use, but not on disk.
    """

    def __init__(
        self, target: Target, mirrors: int, selection: SelectionOptions, store: SessionStore
    ) -> None:
        self._target, self._selection, self._store = target, selection, store
        self.numbers = [1] * (mirrors - 1)
        self.camera: Camera | None = None
        self.frame_id = ""
        self.views: list[Observations] = []
        self.resumed: list[Observations] = []
        self._solved: set[str] = set()
        self._selector: ViewSelector | None = None

    @property
    def placement(self) -> str:
        return "/".join(map(str, self.numbers))

    def next_placement(self, mirror: int) -> None:
        """That mirror has moved, which makes a new placement of every later one too."""
        self.numbers[mirror:] = [self.numbers[mirror] + 1, *[1] * (len(self.numbers) - mirror - 1)]

    def restart(self, camera: Camera | None, frame_id: str) -> None:
        self.camera, self.frame_id, self.views = camera, frame_id, []
        self.resumed, self._solved = [], set()
        self._selector = (
            ViewSelector(camera, self._target.points, self._selection) if camera else None
        )

    def offer(self, detection: Detection, stamp: float) -> bool:
        """Whether it was taken as a view."""
        unknown = [name for name in detection.features if name not in self._target.points]
        if unknown or len(set(detection.features)) < len(detection):
            raise InputError(
                f"feature {unknown[0]!r} is not in the solver's target; give it the tracker's file"
                if unknown
                else "a feature appears twice in one message"
            )
        taken_names = {view.image[0] for view in (*self.resumed, *self.views)}
        name = image_name(stamp)
        while name in taken_names:  # a bag that loops repeats its stamps
            name += f"_{len(self.views)}"
        rows = Observations.of_image(
            name, detection.features, detection.pixels, placement=self.placement, stamp=stamp
        )
        if not self.camera or not self._selector:
            return False
        rows.check_inside(self.camera)
        if taken := self._selector.offer(rows):
            self.views.append(rows)
        return taken

    def admit_resumed(self) -> None:
        for view in self.resumed:
            assert self._selector is not None
            self._selector.remember(view)
        self.views, self.resumed = [*self.resumed, *self.views], []

    def discard_resumed(self) -> None:
        self.resumed = []
        self._store.set_aside()
        self.save()

    def mark_solved(self, views: Sequence[Observations]) -> None:
        self._solved |= {str(view.image[0]) for view in views}
        self.save()

    def save(self) -> None:
        views = [v for v in (*self.resumed, *self.views) if v.image[0] not in self._solved]
        if self.camera and views:
            files = input_files(self.camera, self._target, Observations.concatenate(views))
            self._store.save({"camera_frame.txt": self.frame_id, **files})
        else:
            self._store.remove()

    def resume(self, solved: Path | None) -> bool:
        """Take up the views on disk, but none of the observations `solved`.

        Raises InputError if they are of another set-up.
        """
        folder = self._store.folder
        if not self._store.holds("observations.csv"):
            return False
        if target_text(Target(read_target(folder / "target.yaml").pattern)) != target_text(
            Target(self._target.pattern)
        ):
            raise InputError("they are of another target")
        if not (views := unsolved_views(folder / "observations.csv", solved)):
            raise InputError("they have been solved")
        numbers = [int(part) for part in str(views[-1].placement[0]).split("/") if part.isdigit()]
        if len(numbers) != len(self.numbers):
            raise InputError("they are through another number of mirrors")
        with naming(folder):
            self.restart(
                read_camera(folder / "camera.yaml"),
                (folder / "camera_frame.txt").read_text("utf-8"),
            )
        self.resumed, self.numbers = views, numbers
        if numbers:  # the inner mirrors may have been moved since the last view
            self.next_placement(0)
        return True
