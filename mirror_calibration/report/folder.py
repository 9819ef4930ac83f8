"""The output folder of a calibration, the same from a command and from a node."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import save_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.report.drawing import Drawing

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

REPORT_FILE = "report.html"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result with all that is stored or shown beside it.

    `files` hold the inputs needed to solve again, by name, with None for a file to remove.
    `figures` is called only for a report.
    """

    result: Result
    files: Mapping[str, str | bytes | None] = field(default_factory=dict)
    drawing: Drawing | None = None
    image_size: tuple[int, int] | None = None
    figures: "Callable[[], Mapping[str, Figure]]" = dict

    def save(self, folder: Path, *, report: bool = True) -> None:
        files: dict[str, str | bytes | None] = {**self.files, REPORT_FILE: None}
        if report:
            from mirror_calibration.report.html import report_html  # Matplotlib is slow to import

            files[REPORT_FILE] = report_html(
                self.result, self.drawing, self.image_size, self.figures()
            )
        save_result(folder, self.result, files)


def input_files(
    camera: Camera, target: Target | None, observations: Observations
) -> dict[str, str | bytes | None]:
    return {
        "camera.yaml": camera_text(camera),
        "target.yaml": target_text(target) if target else None,
        "observations.csv": observations_text(observations),
    }
