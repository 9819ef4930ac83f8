"""`simulate mirror --marks`."""

from dataclasses import replace

import numpy as np

from mirror_calibration.cli.simulate import Dataset
from mirror_calibration.formats.documents import Section, parse_document
from mirror_calibration.formats.target import parse_target, target_text
from mirror_calibration.mirror.simulation.marks import measured_by_marks


def with_measured_marks(dataset: Dataset, seed: int) -> Dataset:
    """The ruler has random numbers of its own, so that the views are the same with and without."""
    exact = parse_target(Section(parse_document(str(dataset.files["target.yaml"]))))
    measured = measured_by_marks(exact, np.random.default_rng([seed, 1]))
    return replace(dataset, files={**dataset.files, "target.yaml": target_text(measured)})
