"""A key or column is used, refused or named in a warning. It is never dropped in silence."""

import pickle
from functools import reduce
from operator import getitem

import pytest
import yaml
from hypothesis import strategies as st
from support.specimens import text_specimens
from support.strategies import for_all

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.target import read_target

TARGETS = [
    f"{name}.yaml" for name in ("board", "charuco", "marks", "aprilgrid", "markers", "features")
]
DOCUMENTS = [
    *TARGETS,
    "camera.yaml",
    "map.yaml",
    "site.yaml",
    "rig.yaml",
    "pose.yaml",
    "result.yaml",
]
TABLES = ["observations.csv", "planar.csv", "hand.csv", "seeds.csv"]
# The keys beneath these are names that the user chooses.
NAMING = {"points", "lines", "circles", "cameras", "targets", "rejected", "details"}


@pytest.fixture(scope="module")
def specimens(tmp_path_factory):
    return {each.file.name: each for each in text_specimens(tmp_path_factory.mktemp("sound"))}


def slips(word):
    """One letter doubled, left out or swapped with the next."""
    places = range(len(word))
    typed = {word[:i] + word[i] + word[i:] for i in places}
    typed |= {word[:i] + word[i + 1 :] for i in places}
    typed |= {word[:i] + word[i : i + 2][::-1] + word[i + 2 :] for i in places}
    return st.sampled_from(sorted(typed - {word, ""}))


def keys_in(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            if isinstance(key, str) and not NAMING & set(path[-1:]):
                yield (*path, key)
            yield from keys_in(value[key], (*path, key))


def reading(specimen, text):
    """As bytes, to compare. None if it is refused."""
    own = dict.fromkeys(TARGETS, read_target) | {"camera.yaml": read_camera}
    sound = specimen.file.read_text()
    specimen.file.write_text(text)
    try:
        return pickle.dumps(own.get(specimen.file.name, specimen.read)(specimen.file))
    except InputError:
        return None
    finally:
        specimen.file.write_text(sound)


def assert_not_silent(specimen, sound, mistyped, word, caplog):
    expected = reading(specimen, sound)
    assert expected
    caplog.clear()
    assert reading(specimen, mistyped) in (None, expected) or word in caplog.text, word


@pytest.mark.parametrize("name", DOCUMENTS)
@for_all(st.data(), examples=12)
def test_a_mistyped_key(specimens, caplog, name, data):
    content = yaml.safe_load(specimens[name].file.read_text())
    sound = yaml.safe_dump(content, sort_keys=False)
    *path, key = data.draw(st.sampled_from(list(keys_in(content))))
    section, word = reduce(getitem, path, content), data.draw(slips(key))
    section[word] = section.pop(key)
    assert_not_silent(
        specimens[name], sound, yaml.safe_dump(content, sort_keys=False), word, caplog
    )


@pytest.mark.parametrize("name", TABLES)
@for_all(st.data())
def test_a_mistyped_column(specimens, caplog, name, data):
    sound = specimens[name].file.read_text()
    header, _, rows = sound.partition("\n")
    columns = header.split(",")
    place = data.draw(st.integers(0, len(columns) - 1))
    columns[place] = data.draw(slips(columns[place]))
    assert_not_silent(
        specimens[name], sound, f"{','.join(columns)}\n{rows}", columns[place], caplog
    )
