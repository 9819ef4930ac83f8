"""What is given of a rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mirror_calibration.errors import InputError, shortlist, suggestion
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target

METHOD = "rig"


@dataclass(frozen=True, eq=False)
class Recording:
    """One camera's views of one target, through that many mirrors, which may be 0.

    Recordings with the same name in `glass` were made with the same mirrors.
    """

    camera: str
    target: str
    observations: Observations
    mirrors: int = 1
    glass: str = ""

    @cached_property
    def rows(self) -> Observations:
        """Its camera's, where one table names several cameras."""
        own = self.observations.camera == self.camera
        return self.observations[own] if own.any() else self.observations


@dataclass(frozen=True, eq=False)
class Rig:
    """Cameras and targets by name. `frames` has those cameras' frames that are named otherwise."""

    cameras: Mapping[str, Camera]
    targets: Mapping[str, Target]
    recordings: Sequence[Recording]
    frames: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for number, recording in enumerate(self.recordings):
            for name, known in (recording.camera, self.cameras), (recording.target, self.targets):
                if name not in known:
                    hint = suggestion(name, list(known))
                    raise InputError(f"recording {number + 1}: unknown {name!r}; {hint}")
            if len(named := set(recording.rows.camera.tolist()) - {""}) > 1:
                raise InputError(
                    f"{self.label(number)}: its rows are of the cameras "
                    f"{shortlist(sorted(named), 4)}, and none is of {recording.camera}"
                )
        frames = [self.frame(name) for name in self.cameras]
        if twice := [frame for frame in frames if frames.count(frame) > 1]:
            raise InputError(f"two cameras have the frame {twice[0]!r}")

    def frame(self, camera: str) -> str:
        return self.frames.get(camera, camera)

    def label(self, number: int) -> str:
        """For messages, which count recordings from 1."""
        recording = self.recordings[number]
        return f"recording {number + 1} ({recording.camera}, {recording.target})"


def recording_name(number: int) -> str:
    """For its tracker's namespace, and the folder of its images."""
    return f"recording_{number + 1}"


def view_name(number: int, image: str) -> str:
    """Of an image among all the recordings'."""
    return f"{number + 1}/{image}"
