"""Values for Hypothesis, and the settings that make a property test quick and repeatable."""

import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from mirror_calibration.geometry.pose import Pose
from support import seeds


def for_all(*strategies, examples=25):
    """Its examples follow TEST_SEED alone. They fill the test's last arguments."""
    repeatable = settings(
        max_examples=examples, derandomize=True, database=None, deadline=None,
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    return lambda test: seed(seeds.seed())(repeatable(given(*strategies)(test)))


def numbers(limit):
    return st.floats(-limit, limit, allow_subnormal=False)


def vectors(size, limit=10):
    return st.tuples(*[numbers(limit)] * size).map(np.array)


_ANGLES = st.sampled_from([0, np.pi / 2, -np.pi / 2, np.pi]) | numbers(np.pi)
POSES = st.builds(Pose.from_rpy, vectors(3), st.tuples(_ANGLES, _ANGLES, _ANGLES))
DIRECTIONS = POSES.map(lambda pose: pose.rotation[:, 0])
LENGTHS = st.floats(0.005, 0.2)
# Readers trim a name's ends. These are what YAML, CSV and spreadsheets take for something else.
NAMES = st.sampled_from(
    [
        "007",
        "1e3",
        "null",
        "~",
        "no",
        "=1+1",
        "'=a",
        "-",
        "#a",
        "a,b",
        "a;b",
        '"',
        "a: b",
        "u",
        "1.5",
    ]
) | st.text(st.characters(exclude_categories=("C", "Zl", "Zp")), min_size=1, max_size=6).filter(
    lambda name: name == name.strip()
)
