"""The views that the rig's node has taken of its live recordings."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.cli.rig_file import RigFile
from mirror_calibration.mirror.selection import SelectionOptions, ViewSelector
from mirror_calibration.model.observations import Observations
from mirror_calibration.sources.events import Event, camera_event, camera_from_fields, view_event
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.views import View

DIRECT_VIEWS, MAX_MIRROR_VIEWS = 10, 300


@dataclass(eq=False)
class Taken:
    """Of one live recording. `key` names it in the journal."""

    key: str
    camera: Camera | None = None
    frame_id: str = ""
    views: list[Observations] = field(default_factory=list)
    selector: ViewSelector | None = None


class RigViews:
    """Through a mirror, one view of each new rest; directly, the first few images.

    In the journal a view has its recording's key for a placement, and a camera has it at the end.
    """

    def __init__(self, journal: Journal, file: RigFile, selection: SelectionOptions) -> None:
        self._journal, self._file, self._selection = journal, file, selection
        self._order: list[Observations] = []
        self.taken: Mapping[str, Taken] = {
            name: Taken(f"{name} {entry.camera} {entry.target} {entry.mirrors}")
            for name, entry in file.live.items()
        }

    def is_changed(self, name: str, view: View) -> bool:
        """Whether it has other intrinsics, or another frame, than that recording's views so far."""
        taken = self.taken[name]
        return bool(taken.views) and (view.camera, view.frame_id) != (taken.camera, taken.frame_id)

    def offer(self, name: str, view: View) -> bool:
        """Whether it was taken."""
        taken, entry = self.taken[name], self._file.live[name]
        points = self._file.targets[entry.target].points
        if unknown := [feature for feature in view.detection.features if feature not in points]:
            raise InputError(f"feature {unknown[0]!r} is not in the target {entry.target}")
        if view.detection and not taken.selector:
            taken.camera, taken.frame_id = view.camera, view.frame_id
            self._journal.add(_camera_event(taken))
            taken.selector = ViewSelector(view.camera, points, self._selection)
            for earlier in taken.views:
                taken.selector.remember(earlier)
        limit = MAX_MIRROR_VIEWS if entry.mirrors else DIRECT_VIEWS
        if not taken.selector or len(taken.views) >= limit:
            return False
        # Numbered, since a bag that loops repeats its stamps.
        view = replace(view, name=f"{len(taken.views) + 1:03d}_{view.name}")
        if not (taken.selector.offer(view.observations()) if entry.mirrors else view.detection):
            return False
        self._add(taken, view.observations())
        self._journal.add(view_event(view.observations(taken.key)))
        return True

    @property
    def views(self) -> list[Observations]:
        """Of all recordings, in the order that they were taken."""
        held = {view for taken in self.taken.values() for view in taken.views}
        return [view for view in self._order if view in held]

    def drop(self, views: Container[Observations]) -> None:
        for taken in self.taken.values():
            taken.views = [view for view in taken.views if view not in views]

    def tune(self, selection: SelectionOptions) -> None:
        self._selection = selection
        for taken in self.taken.values():
            if taken.selector:
                taken.selector.tune(selection)

    def restart(self, name: str) -> None:
        """Drop one recording's views. The journal does so at its next camera."""
        self.taken = {**self.taken, name: Taken(self.taken[name].key)}

    def preamble(self) -> list[Event]:
        return [_camera_event(taken) for taken in self.taken.values() if taken.camera]

    def replay(self, event: Event) -> None:
        taken = next((taken for taken in self.taken.values() if taken.key == event[3]), None)
        if not taken:
            raise InputError("they are of another rig")
        if event[0] == "camera":
            camera, frame_id = camera_from_fields(event[1]), event[2]
            if (camera, frame_id) != (taken.camera, taken.frame_id):
                taken.camera, taken.frame_id, taken.views = camera, frame_id, []
        else:
            _, name, stamp, _, features, pixels = event
            self._add(taken, Observations.of_image(name, features, np.array(pixels), stamp=stamp))

    def _add(self, taken: Taken, view: Observations) -> None:
        taken.views.append(view)
        self._order.append(view)


def _camera_event(taken: Taken) -> Event:
    assert taken.camera
    return [*camera_event(taken.camera, taken.frame_id), taken.key]
