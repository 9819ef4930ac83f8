"""Compressed, split and damaged bags give all that they hold, and say what is missing."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from support.bags import BagWriter

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import Bag


def record(path, form, compression=None, stamps=range(1, 11), side=8):
    """Returns its one data file."""
    with BagWriter(path, form, compression) as bag:
        for stamp in stamps:
            bag.image("/image", stamp, np.full((side, side), stamp, np.uint8))
    return path if form == "ros1" else next(path.glob(f"{path.name}*.*"))


def stamps_in(path):
    with Bag(path) as bag:
        images = [message for _, message in bag.messages("/image")]
    assert all((image.data == image.header.stamp.sec).all() for image in images)
    return [image.header.stamp.sec for image in images]


def split(folder, form, compression):
    """Eleven files of two messages. As when a recorder is killed, the last one is not packed."""
    folder.mkdir()
    names = []
    for part in range(11):
        packing = None if (compression, part) == ("FILE", 10) else compression
        file = record(folder.parent / f"b_{part}", form, packing, [2 * part + 1, 2 * part + 2])
        names.append(f"b_{part}{''.join(file.suffixes)}")
        shutil.move(file, folder / names[-1])
    metadata = yaml.safe_load((folder.parent / "b_0/metadata.yaml").read_text())
    about = metadata["rosbag2_bagfile_information"]
    about["relative_file_paths"], about["topics_with_message_count"][0]["message_count"] = names, 22
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return [folder / name for name in names]


@pytest.mark.parametrize("form", ["mcap", pytest.param("sqlite3", marks=pytest.mark.thorough)])
@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
def test_zstd_split_with_and_without_metadata(tmp_path, form, compression, caplog):
    folder, whole = tmp_path / "b", list(range(1, 23))
    files = split(folder, form, compression)
    assert stamps_in(folder) == whole
    (folder / "metadata.yaml").rename(tmp_path / "metadata.yaml")
    assert stamps_in(folder) == whole
    assert not caplog.text

    assert stamps_in(files[1]) == [3, 4]
    assert "one of the 11 files of a split bag" in caplog.text
    files[1].unlink()
    assert stamps_in(folder) == [1, 2, *whole[4:]]
    assert f"missing before {files[2].name}" in caplog.text
    (tmp_path / "metadata.yaml").rename(folder / "metadata.yaml")
    assert len(stamps_in(folder)) == 20
    assert "lacks b_1." in caplog.text
    assert "20 of 22 on /image" in caplog.text


def test_a_file_beside_its_packed_copy_counts_once_and_the_fuller_wins(tmp_path):
    packed = record(tmp_path / "b", "mcap", "FILE")
    plain = record(tmp_path / "plain", "mcap").read_bytes()
    for content in (plain, plain[: len(plain) // 3], b""):
        packed.with_suffix("").write_bytes(content)
        assert stamps_in(tmp_path / "b") == list(range(1, 11))


def test_a_packed_file_cut_short(tmp_path, rng, caplog):
    with BagWriter(tmp_path / "b", "mcap", "FILE") as bag:
        for stamp in range(1, 41):
            bag.image("/image", stamp, rng.integers(0, 255, (200, 200), np.uint8))
    file = next(tmp_path.glob("b/*.zstd"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with Bag(tmp_path / "b") as bag:
        count = len(list(bag.messages("/image")))
    assert 15 <= count <= 20
    assert "cut short (zstd" in caplog.text
    assert f"{count} of 40 on /image" in caplog.text


@pytest.mark.parametrize(("form", "compression"), [("mcap", "STORAGE"), ("ros1", "LZ4")])
@pytest.mark.parametrize("chunk", [0, 1])
def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, form, compression, chunk, caplog):
    path = tmp_path / ("b.bag" if form == "ros1" else "b")
    file = record(path, form, compression, side=600)  # three to a chunk
    mark = b"\x04\x22\x4d\x18" if form == "ros1" else b"\x28\xb5\x2f\xfd"
    parts = file.read_bytes().split(mark)
    file.write_bytes(mark.join(parts[: chunk + 1]) + b"????" + mark.join(parts[chunk + 1 :]))
    assert stamps_in(path) == [n for n in range(1, 11) if (n - 1) // 3 != chunk]
    assert "index counts: 7 of 10 on /image" in caplog.text


def test_an_index_that_leads_to_another_topics_message(tmp_path, caplog):
    with BagWriter(path := tmp_path / "b.bag", "ros1") as bag:
        for stamp in (1, 2, 3):
            bag.image("/image", stamp, np.full((8, 8), stamp, np.uint8))
        bag.pose_stamped("/pose", 4, (0, 0, 0))
    record_of = b"op=\x02\x09\0\0\0conn="
    path.write_bytes(path.read_bytes().replace(record_of + b"\0", record_of + b"\1", 1))
    assert stamps_in(path) == [2, 3]
    assert "2 of 3 on /image" in caplog.text


def test_a_damaged_page_of_a_database(tmp_path, caplog):
    file = record(tmp_path / "b", "sqlite3", stamps=range(1, 101), side=30)
    data = bytearray(file.read_bytes())
    page = data.index(bytes([50]) * 900) // 4096 * 4096
    data[page : page + 4096] = bytes(4096)
    file.write_bytes(data)
    found = stamps_in(tmp_path / "b")
    assert 88 <= len(found) == len(set(found)) < 100
    assert f"{len(found)} of 100 on /image" in caplog.text


def test_messages_still_in_a_databases_journal(tmp_path):
    file = record(tmp_path / "b", "sqlite3")
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        columns = "topic_id, timestamp, data"
        database.execute(f"INSERT INTO messages ({columns}) SELECT {columns} FROM messages")
        database.commit()
        shutil.copytree(tmp_path / "b", tmp_path / "killed")
    assert len(stamps_in(tmp_path / "killed")) == 20


def test_unreadable_metadata_is_named_and_done_without(tmp_path, caplog):
    record(tmp_path / "b", "sqlite3", "MESSAGE")
    (tmp_path / "b/metadata.yaml").write_text("rosbag2_bagfile_information: [")
    assert len(stamps_in(tmp_path / "b")) == 10
    assert "reading the bag without it" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"PK\x03\x04...", "archive; unpack it"),
        (b"version https://git-lfs", "git lfs pull"),
        (b"\x28\xb5\x2f\xfd\x00", "before its first message .zstd"),
        (None, "lists b.*mcap, but no such file"),
    ],
)
def test_why_a_bag_did_not_open(tmp_path, content, cause):
    file = record(tmp_path / "b", "mcap")
    file.unlink()
    if content is not None:
        file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        stamps_in(tmp_path / "b")
    with pytest.raises(InputError, match="folder of bags; give one of b"):
        stamps_in(tmp_path)
