"""The views that the solver has taken."""

from dataclasses import replace

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.selection import SelectionOptions, ViewSelector
from mirror_calibration.model.target import Target
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.events import view_event
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.views import View


class MirrorViews(CollectedViews):
    """`numbers` is the present placement of each inner mirror, target side first. The
    list is the caller's, since the mirrors stay where they are when the views start again.

    The `resumed` views do not count until they are admitted.
    """

    def __init__(
        self, journal: Journal, target: Target, numbers: list[int], selection: SelectionOptions
    ) -> None:
        super().__init__(journal)
        self._target, self._selection = target, selection
        self.numbers = numbers
        self._selectors: dict[Camera, ViewSelector] = {}

    @property
    def placement(self) -> str:
        return "/".join(map(str, self.numbers))

    def next_placement(self, mirror: int) -> None:
        """That mirror has moved, which makes a new placement of every later one too."""
        self.numbers[mirror:] = [self.numbers[mirror] + 1, *[1] * (len(self.numbers) - mirror - 1)]

    def offer(self, view: View) -> bool:
        """Whether it was taken."""
        detection = view.detection
        unknown = [name for name in detection.features if name not in self._target.points]
        if unknown or len(set(detection.features)) < len(detection):
            raise InputError(
                f"feature {unknown[0]!r} is not in the solver's target; give it the tracker's file"
                if unknown
                else "a feature appears twice in one message"
            )
        if not self.camera:
            return False
        taken_names = {other.image[0] for other in (*self.resumed, *self.views)}
        while view.name in taken_names:  # a bag that loops repeats its stamps
            view = replace(view, name=f"{view.name}_{len(self.views)}")
        rows = view.observations(self.placement)
        rows.check_inside(self.camera)
        if taken := self._selector.offer(rows):
            self.views.append(rows)
            self.journal.add(view_event(rows))
        return taken

    @property
    def _selector(self) -> ViewSelector:
        assert self.camera is not None
        if self.camera not in self._selectors:
            selector = ViewSelector(self.camera, self._target.points, self._selection)
            self._selectors = {self.camera: selector}
        return self._selectors[self.camera]

    def resume_placement(self) -> None:
        """Go on from the resumed views' last, since which the inner mirrors may have moved."""
        last = str(self.resumed[-1].placement[0])
        numbers = [int(part) for part in last.split("/") if part.isdigit()]
        if len(numbers) != len(self.numbers):
            raise InputError("they are through another number of mirrors")
        self.numbers[:] = numbers
        if numbers:
            self.next_placement(0)

    def admit_resumed(self) -> None:
        for view in self.resumed:
            self._selector.remember(view)
        self.views, self.resumed = [*self.resumed, *self.views], []
        self.journal.resumed = False

    def discard_resumed(self) -> None:
        self.resumed = []
        self.journal.set_aside()
        self.journal.replace([*self.preamble(), *map(view_event, self.views)])
