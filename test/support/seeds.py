"""The tests' random numbers, all of which follow the environment variable TEST_SEED."""

import os

import numpy as np

DRAWS = 1000  # the seeds that belong to one value of TEST_SEED


def seed(draw=0):
    """The seed of a test's `draw`th independent scene."""
    assert 0 <= draw < DRAWS
    return int(os.environ.get("TEST_SEED", "0")) * DRAWS + draw


def generator(draw=0):
    return np.random.default_rng(seed(draw))


def generators(count):
    return [generator(draw) for draw in range(count)]
