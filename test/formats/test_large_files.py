"""What lets a file be as large as its limits, tried with small limits."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mirror_calibration.errors import InputError
from mirror_calibration.formats import documents, observations, pieces, urdf
from mirror_calibration.formats.decimals import SEPARATOR, parse_floats
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.robot_poses import read_image_poses
from mirror_calibration.formats.trajectory import read_trajectory


@pytest.fixture
def read(tmp_path):
    def call(reader, text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return reader(tmp_path / "file")

    return call


@pytest.mark.parametrize("form", ["{!r}", "{:.6f}", " {:.18e}", "{:+.3E}", "{:.0f}", "{:.25f}"])
def test_numbers_in_bulk_are_those_of_float_to_the_bit(rng, form):
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-30, 30, 20_000)
    halfway = [str(2**53 + 1), "9007199254740993.001", "-0.0", "1.", "1e-400", "1e" + "9" * 30]
    plain = [*map(form.format, rng.normal(size=5000).tolist())]
    assert_array_equal(parse_floats(SEPARATOR.join(plain)), [*map(float, plain)])
    cells = [*map(form.format, numbers.tolist()), *halfway, str(2**63), str(-(2**63))]
    assert parse_floats(SEPARATOR.join(cells)).tobytes() == np.array([*map(float, cells)]).tobytes()


@pytest.mark.parametrize(
    "cell",
    ["", "-", ".", "1.2.3", "1e", "e1", "1-2", "--1", "1e1.5", "1e1e1", "1 2", "-.e1", "1e+"],
)
def test_numbers_in_bulk_refuse_what_float_does(cell):
    with pytest.raises(ValueError, match="could not convert"):
        parse_floats(SEPARATOR.join(["1.5"] * 1000 + [cell] + ["2"] * 1000))


@pytest.mark.parametrize(
    ("head", "gap"), [("", " "), ("", ","), ("", ";"), ("stamp;x;y;yaw\n", ";")]
)
def test_long_tables_of_numbers_are_checked_like_short_ones(read, rng, head, gap):
    values = np.column_stack([np.arange(500) / 3, rng.normal(size=(500, 3))])
    rows = [gap.join(map(repr, row)) + "\n" for row in values.tolist()]
    rows = [row.replace(".", ",") for row in rows] if gap == ";" and not head else rows
    assert_array_equal(read(read_trajectory, head + "".join(rows)).poses.xyz[:, :2], values[:, 1:3])
    for bad in ("1 2 3 4 5\n6 7 8\n", "1 2 3 1e999\n"):
        with pytest.raises(InputError, match=f"line {401 + bool(head)}: "):
            read(read_trajectory, "".join([head, *rows[:400], bad.replace(" ", gap), *rows[400:]]))


@pytest.mark.parametrize("size", [60, 77, 200])
def test_where_a_table_is_cut_changes_nothing(read, monkeypatch, size):
    header = "image,feature,u,v\n"
    text = header + "".join(
        f'a,{n},1,2\n\n"b\n{n}","c,d",3,4\n{header}e,f,{n},6\n' for n in range(30)
    )
    poses = "".join(f"{n} 0 {n} 0 0 0 0 1\n" + "# a remark\n\n" * (n % 7 == 0) for n in range(99))
    whole = observations_text(read(read_observations, text))
    monkeypatch.setattr(pieces, "_PIECE", size)
    assert observations_text(read(read_observations, text)) == whole
    assert_array_equal(read(read_trajectory, poses).poses.xyz[:, 1], range(99))
    for reader, good in ((read_observations, text), (read_trajectory, poses)):
        bad = "g,h,?,1" if reader is read_observations else "99 ? 0 0 0 0 0 1"
        with pytest.raises(InputError, match=f"line {good.count(chr(10)) + 1}: [ux]"):
            read(reader, good + bad)


@pytest.mark.parametrize(
    ("reader", "head", "row"),
    [
        (read_trajectory, "", "{} 0 0 0 0 0 0 1"),
        (read_trajectory, "", "{},0,odom,0,0,0,0,0,0,1"),
        (read_trajectory, "stamp,x,y,yaw\n", "{},0,0,0"),
        (read_image_poses, "image x y yaw\n", "a{} 0 0 0"),
        (read_observations, "image,feature,u,v\n", '"{}",0,0,0'),
    ],
)
def test_every_form_has_the_limits_of_rows_and_of_a_line(read, monkeypatch, reader, head, row):
    monkeypatch.setattr(pieces, "MAX_ROWS", 100)
    text = head + "".join(row.format(n) + "\n" for n in range(100))
    assert len(read(reader, text)) == 100
    for more in (row.format(100), "\n" * 100, "1," * pieces.MAX_LINE_LENGTH):
        with pytest.raises(InputError, match="limit"):
            read(reader, text + more)


def test_a_few_long_names_do_not_widen_every_row(read, monkeypatch):
    monkeypatch.setattr(observations, "_MAX_PADDED_CHARACTERS", 10_000)
    text = "image,feature,u,v\n" + "a,0,1.0,2.0\n" * 999 + f"{'b' * 255},0,1.0,2.0\n"
    table = read(read_observations, text)
    assert table.image.nbytes <= 8 * len(table)
    assert [len(rows) for rows in table.by_image().values()] == [999, 1]
    assert observations_text(table) == text
    with pytest.raises(InputError, match="line 1001: image is longer than the limit"):
        read(read_observations, text.replace("bb", "bbb"))


def test_a_name_that_is_there_twice_is_named_with_its_lines(read):
    with pytest.raises(InputError, match="'b' is there twice, in lines 3 and 5"):
        read(read_image_poses, "image,x,y,yaw\n" + "".join(f"{n},0,0,0\n" for n in "abcb"))


def test_documents_have_a_limit_of_values(monkeypatch):
    monkeypatch.setattr(documents, "MAX_VALUES", 10)
    monkeypatch.setattr(urdf, "MAX_ELEMENTS", 10)
    assert len(documents.parse_document(f"a: {[1] * 8}")["a"]) == 8
    for text in (f"a: {[1] * 9}", "a: 1\n" + "---\n" * 20):
        with pytest.raises(InputError, match="limit of 10 values"):
            documents.parse_document(text)
    with pytest.raises(InputError, match="limit of 10 elements"):
        urdf.parse_urdf(b"<robot>" + b"<a/>" * 10 + b"</robot>")
