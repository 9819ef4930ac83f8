"""The output folder of a calibration, the same from a command and from a node."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.history import saved_lines

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result with all that is stored or shown beside it.

    `files` hold the inputs needed to solve again, by name, and `products` what else the solve
    made. `figures` is called only for a report.
    """

    result: Result
    files: Mapping[str, str | bytes] = field(default_factory=dict)
    drawing: Drawing | None = None
    image_size: tuple[int, int] | None = None
    figures: "Callable[[], Mapping[str, Figure]]" = dict
    products: Mapping[str, str | bytes] = field(default_factory=dict)

    def save(self, folder: Path, *, report: bool = True) -> str:
        """Returns what to tell the user of it."""
        products = dict(self.products)
        if report:
            from mirror_calibration.report.html import report_html  # Matplotlib is slow to import

            products[REPORT_FILE] = report_html(
                self.result, self.drawing, self.image_size, self.figures()
            )
        saved = save_result(folder, self.result, self.files, products)
        return "\n".join(saved_lines(self.result, saved, report=report))


def input_files(
    camera: Camera, target: Target | None, observations: Observations, table: str | None = None
) -> dict[str, str | bytes]:
    """`table` is the text that the observations were read from."""
    files: dict[str, str | bytes] = {"camera.yaml": camera_text(camera)}
    if target:
        files["target.yaml"] = target_text(target)
    return files | {"observations.csv": table or observations_text(observations)}
