"""One camera's views as they arrive, with what a journal needs to bring them back."""

from collections.abc import Container

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.sources.events import Event, camera_event, camera_from_fields
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.views import View


class CollectedViews:
    """`resumed` are the views from before a restart, and `views` are a subclass's to fill."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.camera: Camera | None = None
        self.frame_id = ""
        self.views: list[Observations] = []
        self.resumed: list[Observations] = []

    def is_changed(self, view: View) -> bool:
        """Whether it has other intrinsics, or another frame, than the views so far."""
        same = (view.camera, view.frame_id) == (self.camera, self.frame_id)
        return bool(self.views or self.resumed) and not same

    def follow(self, view: View) -> None:
        # Not by equality: equal cameras may differ in their stereo rectification.
        if view.camera is not self.camera or view.frame_id != self.frame_id:
            self.camera, self.frame_id = view.camera, view.frame_id
            self.journal.add(camera_event(self.camera, self.frame_id))

    def drop(self, views: Container[Observations]) -> None:
        """Forget them. The journal is the caller's to tell."""
        self.views[:] = [view for view in self.views if view not in views]
        self.resumed = [view for view in self.resumed if view not in views]

    def preamble(self) -> list[Event]:
        """What a journal that begins part way must begin with."""
        return [camera_event(self.camera, self.frame_id)] if self.camera else []

    def replay(self, event: Event) -> None:
        if event[0] == "camera":
            _, values, frame_id = event
            camera = camera_from_fields(values)
            if (camera, frame_id) != (self.camera, self.frame_id):
                self.resumed = []
            self.camera, self.frame_id = camera, frame_id
        elif event[0] == "view" and self.camera:
            _, name, stamp, placement, features, pixels = event
            self.resumed.append(
                Observations.of_image(
                    name, features, np.array(pixels), stamp=stamp, placement=placement
                )
            )
        else:
            raise ValueError("they are another node's, or incomplete")
