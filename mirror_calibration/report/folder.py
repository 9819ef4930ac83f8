"""The output folder of a calibration, the same from a command and from a node."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.formats.result_folder import Files, save_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.view_images import IMAGES_FOLDER
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.options import declared_options
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.evidence import Evidence
from mirror_calibration.report.history import saved_lines
from mirror_calibration.report.kept_images import Sets, folder_of, gather_images, image_files

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result with all that is stored or shown beside it.

    `files` hold the inputs needed to solve again, by name, and `products` what else the solve
    made. `figures` is called only for a report. `from_images` is for a method whose command takes
    no `--images`. Given each set's folder of images, it returns that command, and files for it.
    """

    result: Result
    files: Mapping[str, str | bytes] = field(default_factory=dict)
    drawing: Drawing | None = None
    image_size: tuple[int, int] | None = None
    figures: "Callable[[], Mapping[str, Figure]]" = dict
    products: Mapping[str, str | bytes] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)
    from_images: "Callable[[Mapping[str, str]], tuple[str, Files]] | None" = None

    def with_evidence(self, **parts: Any) -> "Outcome":
        return replace(self, evidence=replace(self.evidence, **parts))

    def save(self, folder: Path, *, report: bool = True, megabytes: float = 0.0) -> str:
        """Returns what to tell the user of it. `megabytes` limits the views' images that are kept."""
        products, sets, tiles = dict(self.products), self.evidence.views, []
        if report:
            from mirror_calibration.report.gallery import choose_tiles  # OpenCV is slow to import

            tiles = choose_tiles(self.result, sets)
        kept, shown = gather_images(
            sets, self.result, megabytes, {(t.folder, t.name) for t in tiles}
        )
        result, files = self._with_images(kept, megabytes)
        if report:
            from mirror_calibration.report.html import report_html

            evidence = replace(self.evidence, views=shown)
            products[REPORT_FILE] = report_html(
                result, self.drawing, self.image_size, self.figures(), evidence, tiles
            )
        lines = saved_lines(result, save_result(folder, result, files, products), report=report)
        lines[1:1] = [result.details["images"]] if "images" in result.details else []
        return "\n".join(lines)

    def _with_images(self, sets: Sets, megabytes: float) -> tuple[Result, Files]:
        """The result and the inputs, with the images and the command that solves from them."""
        if not any(each.pictures for each in sets.values()):
            return self.result, self.files
        try:
            images, said = image_files(sets, megabytes)
        except InputError as error:  # the answer matters more
            return self.result.with_details(images=f"No image is kept: {error}."), self.files
        result, files = self.result.with_details(images=said), {**self.files, **images}
        folders = {n: folder_of(n) for n, each in sets.items() if each.pictures and not each.seeded}
        if folders and self.from_images:
            command, more = self.from_images(folders)
            return result.with_details(solve_from_images=command), files | dict(more)
        if folders and (again := result.details.get("solve_again")):
            command = again.replace("--observations=observations.csv", f"--images={IMAGES_FOLDER}")
            return result.with_details(solve_from_images=command), files
        return result, files


def solve_again(command: str, words: Sequence[str]) -> str:
    """The command line that repeats a solve in its folder."""
    return f"mirror-calibration {command} {shlex.join(words)} --out again"


def changed_flags(options: Any) -> list[str]:
    """Those that give the options that are not at their defaults."""
    words = []
    values = dict(vars(options))
    if tolerance := values.get("tolerance"):
        values["position_tolerance"] = tolerance.position
        values["rotation_tolerance_deg"] = degrees(tolerance.rotation)
    for name, option in declared_options(options).items():
        if option.flag and (value := values[name]) != option.default:
            flag = option.flag if isinstance(option.flag, str) else "--" + name.replace("_", "-")
            words.append(flag if isinstance(value, bool) else f"{flag}={value}")
    return words


def input_files(
    camera: Camera, target: Target | None, observations: Observations, table: str | None = None
) -> dict[str, str | bytes]:
    """`table` is the text that the observations were read from."""
    files: dict[str, str | bytes] = {"camera.yaml": camera_text(camera)}
    if target:
        files["target.yaml"] = target_text(target)
    return files | {"observations.csv": table or observations_text(observations)}
