"""Damaging a sound file at random. Its reader must give an answer or an InputError."""

import re
import signal
import traceback
from contextlib import contextmanager

from mirror_calibration.errors import InputError

ANSWER, REFUSAL = "answer", "refusal"
HANG_SECONDS = 10  # of CPU, on a file of a few kilobytes
_WORDS = [
    *("", "0", "-1", "0.0", "1e308", "-1e308", "1e-320", "1e999", "nan", ".inf", "9" * 30, "9" * 5000),
    *("2147483648", "100000", "1_0", "0x10", "1,5", "\u0663", "\u00b2", "\u2212" "1", "\u2028", "\x0c"),
    *("true", "null", "~", "[]", "{}", "[[]]", "[1]", "{a: 1}", "[[1, 2], [3]]", "[a, b, c]", "? [a]"),
    *("[0, 0, 0]", "&a [*a]", "*a", "<<", "!!binary a", '"\\0"', '"\\ud800"', '"a\\nb"', "~nobody/a"),
    *('"', "'", "#", ",", ";", "\t", "\n", ":", "- ", "---", "=a", "/", ".", "a" * 300, "${a}", "&a;"),
]  # fmt: skip
_NUMBERS = [
    *(bytes(size) for size in (1, 4, 8, 64)),
    *(b"\xff" * size for size in (1, 4, 8)),
    *(b"\xff\xff\xff\x7f", b"\x01\0\0\0", b"\0\0\0\0\0\0\xf8\x7f", b"\xff\xff\xff\xff\xff\xff\xef\x7f"),
]  # fmt: skip


class Hang(BaseException):
    """Not an Exception, which a reader of damaged files may catch."""


def _pick(rng, items):
    return items[rng.integers(len(items))]


def _with_bytes_damaged(data, rng):
    place, length = int(rng.integers(len(data) + 1)), int(2 ** rng.uniform(0, 9))
    kind = _pick(rng, ["flip", "flip", "number", "number", "noise", "cut", "drop", "repeat"])
    if kind in ("cut", "drop", "repeat"):
        rest = {"cut": len(data), "drop": place + length, "repeat": max(place - length, 0)}[kind]
        return data[:place] + data[rest:]
    flipped = bytes(byte ^ 1 << int(rng.integers(8)) for byte in data[place : place + 1])
    new = {"flip": flipped, "number": _pick(rng, _NUMBERS), "noise": rng.bytes(length)}[kind]
    return data[:place] + new + data[place + len(new) :]


def _with_text_damaged(data, rng):
    """A word, a list or a line is replaced, removed or doubled."""
    forms = rb"[-+\w.]+", rb"[-+\d.]+", rb"\[[^\[\]]*\]|\{[^{}]*\}|(?<=: ).+", rb".*\n"
    if not (found := list(re.finditer(_pick(rng, forms), data))):
        return data
    old, word = _pick(rng, found), _pick(rng, _WORDS).encode()
    new = _pick(rng, [word, word, word, word, b"", old[0] * 2, _pick(rng, found)[0]])
    return data[: old.start()] + new + data[old.end() :]


def damaged(data, rng, *, is_text):
    for _ in range(rng.geometric(0.6)):
        by_words = is_text and rng.random() < 0.85
        data = (_with_text_damaged if by_words else _with_bytes_damaged)(data, rng)
    return data


@contextmanager
def _no_hang():
    def stop(*_):
        raise Hang

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def outcome(specimen, content):
    """ANSWER, REFUSAL, or the fault and where it arose. The specimen's file is put back."""
    sound = specimen.file.read_bytes()
    specimen.file.write_bytes(content)
    try:
        with _no_hang():
            specimen.read(specimen.file)
    except InputError:
        return REFUSAL
    except (Exception, Hang) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if "/mirror_calibration/" in frame.filename][-1]
        place = f"{ours.filename.rpartition('/mirror_calibration/')[2]}:{ours.lineno}"
        return f"{type(error).__name__} at {place}: {str(error)[:80]}"
    finally:
        specimen.file.write_bytes(sound)
    return ANSWER


def trial(specimen, rng):
    """The outcome, and the damaged content that gave it."""
    content = damaged(specimen.file.read_bytes(), rng, is_text=specimen.is_text)
    return outcome(specimen, content), content
