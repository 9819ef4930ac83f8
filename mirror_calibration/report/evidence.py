"""What a solve was made from, as the report shows it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.sources.footage import Footage, Picture


@dataclass(frozen=True, eq=False)
class ViewSet:
    """One camera's views. A result puts `prefix` before each one's name.

    If the result's residuals are named after an `observer` instead, that is it: the observations
    may then be every camera's, and the footage goes by stamp. `seeded` views were followed from a
    first frame, so their images alone cannot be tracked again. `pictures` are by the views' own names.
    """

    observations: Observations
    camera: Camera
    prefix: str = ""
    observer: str = ""
    seeded: bool = False
    footage: Footage | None = None
    pictures: Mapping[str, Picture] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Observations:
        seen = self.observations
        return seen[np.isin(seen.camera, [self.observer, ""])] if self.observer else seen

    @cached_property
    def views(self) -> dict[str, Observations]:
        return self.rows.by_image()

    def rejected(self, result: Result) -> dict[str, str]:
        """By the views' own names. Some have no observations, where the target was not found."""
        return {
            name.removeprefix(self.prefix): cause
            for name, cause in result.rejected.items()
            if name.startswith(self.prefix) and not self.observer
        }


@dataclass(frozen=True, eq=False)
class PosedTarget:
    """A target in `parent`. Its pose is `found` by the method, if at all, or else given.

    `by_hand` says that a sigma which its file leaves out counts as that of a ruler.
    """

    target: Target
    parent: str
    name: str = ""
    found: bool = False
    by_hand: bool = True


@dataclass(frozen=True, eq=False)
class Evidence:
    """`views` are by the folder of their images, which is empty where there is one set.

    `inputs` are the files and topics, each after what it was given as.
    """

    views: Mapping[str, ViewSet] = field(default_factory=dict)
    targets: tuple[PosedTarget, ...] = ()
    inputs: tuple[tuple[str, str], ...] = ()
