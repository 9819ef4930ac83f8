"""A short run of `benchmarks.fuzzing`, and the inputs on which longer ones failed."""

import pytest
from support import specimens
from support.bags import heic_bytes
from support.fuzzing import ANSWER, REFUSAL, outcome, trial


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    return {each.file.name: each for each in specimens.text_specimens(tmp_path_factory.mktemp("t"))}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("make", "trials"),
    [(specimens.text_specimens, 12), (specimens.photo_specimens, 12), (specimens.bag_specimens, 5)],
)
def test_a_damaged_file_gives_an_answer_or_an_input_error(tmp_path, rng, make, trials):
    for specimen in make(tmp_path):
        assert outcome(specimen, specimen.file.read_bytes()) == ANSWER, specimen.file.name
        for _ in range(trials):
            result, content = trial(specimen, rng)
            assert result in (ANSWER, REFUSAL), (specimen.file.name, content)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("map.yaml", "photo.png", '"\\0"'),
        ("site.yaml", "board.yaml", "~nobody_here/a"),
        ("rig.yaml", "observations.csv", '"\\0"'),
    ],
)
def test_texts_that_must_be_refused(texts, name, old, new):
    assert outcome(texts[name], texts[name].file.read_text().replace(old, new).encode()) == REFUSAL


def test_a_heic_file_whose_only_image_is_of_no_known_kind(tmp_path):
    content = heic_bytes(specimens.GREY[..., None].repeat(3, axis=2))
    photo = specimens.photo_specimens(tmp_path)[-1]
    assert outcome(photo, content.replace(b"hvcC", b"????")) == REFUSAL
