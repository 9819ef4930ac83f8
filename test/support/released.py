"""What version 0.1.0 made public, and the folders that it wrote."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import yaml

from support.data import ROOT

FIXTURES = ROOT / "test/fixtures"
RELEASED = yaml.safe_load((FIXTURES / "released.yaml").read_text())
RESULTS = {
    "mirror": FIXTURES / "format_1",
    "motion": FIXTURES / "format_1_motion",
    "landmark": FIXTURES / "format_1_landmark",
    "network": FIXTURES / "format_1_network",
}


def copy_of(fixture, folder):
    return shutil.copytree(fixture, folder / fixture.name)


def assert_same_answer(result, released):
    """The same frames and verdicts, poses within a tenth of a sigma, and sigmas within a tenth."""
    assert (result.method, result.verdict) == (released.method, released.verdict), result.reasons
    assert len(result.transforms) == len(released.transforms) > 0
    for now, then in zip(result.transforms, released.transforms, strict=True):
        for name in ("parent", "child", "image", "verdict", "unobserved"):
            assert getattr(now, name) == getattr(then, name)
        sigma = then.sigma[then.observed]
        assert np.abs(now.pose.minus(then.pose)[then.observed] / sigma).max() < 0.1
        np.testing.assert_allclose(now.sigma[then.observed], sigma, rtol=0.1)


def options_in(help_text):
    """The flags of a `--help`, each with the words that stand for its values."""
    rows = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)((?: \S+)*)", help_text)
    return {flag: values.split() for flag, values in rows}


def launch_arguments(path):
    """Each with its default, which is None if it is required."""
    arguments = ElementTree.parse(path).getroot().findall("arg")
    return {argument.get("name"): argument.get("default") for argument in arguments}
