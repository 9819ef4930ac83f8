"""Many decimal numbers at once, each to the bit as `float` reads it, and several times as fast."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask

SEPARATOR = "\0"  # no text file holds one

_END, _SIGN, _POINT, _EXPONENT, _EXPONENT_SIGN, _OTHER = range(6)
_KINDS = np.full(256, _OTHER, np.uint8)
_KINDS[list(b"\0+-.eE")] = _END, _SIGN, _SIGN, _POINT, _EXPONENT, _EXPONENT
# By a character that is no digit, the next such, and whether there are digits between them.
_ALLOWED = np.zeros((6, 6, 2), bool)
_ALLOWED[_END, _SIGN, 0] = _ALLOWED[_EXPONENT, _EXPONENT_SIGN, 0] = True
_ALLOWED[np.ix_([_END, _SIGN], [_END, _POINT, _EXPONENT], [1])] = True
_ALLOWED[_POINT, [_END, _EXPONENT]] = _ALLOWED[[_EXPONENT, _EXPONENT_SIGN], _END, 1] = True
_AS_INTEGERS = bytes.maketrans(b"\0eE", b"   ")
_POWERS = np.cumprod([1, *[10] * 27], dtype=np.longdouble)  # those that 64 bits hold exactly
_HAS_64_BITS = np.finfo(np.longdouble).nmant >= 63
_MIN_CHARACTERS = 4000


def parse_floats(joined: str) -> Floats:
    """Cells joined by `SEPARATOR`. Raises ValueError as `float` does."""
    if _HAS_64_BITS and len(joined) >= _MIN_CHARACTERS:
        data = f"\0{joined}\0".encode()
        values = _plain_decimals(data.replace(b"\0 ", b"\0") if b" " in data else data)
        if values is not None:
            return values
    return np.fromiter(map(float, joined.split(SEPARATOR)), float)


def parse_grid(text: str, width: int, delimiter: str) -> Floats | None:
    """The finite values, row by row, of a long text with `width` plain decimals on every line."""
    if not _HAS_64_BITS or len(text) < _MIN_CHARACTERS:
        return None
    data, gaps = f"\n{text}\n".encode(), delimiter.encode()
    between = data.translate(None, b"0123456789+-.eE")
    if between != b"\n" + (gaps * (width - 1) + b"\n") * (len(between) // width):
        return None
    values = _plain_decimals(data.translate(bytes.maketrans(gaps + b"\n", b"\0\0")))
    return values if values is not None and np.isfinite(values).all() else None


def _plain_decimals(data: bytes) -> Floats | None:
    """Clinger's fast path in extended precision: exact digits, times an exact power of ten.

    None unless every cell, with a separator on each side, is like `-12.5e-3`.
    """
    characters = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
    kinds, digits = _KINDS.take(characters.take(places)), np.diff(places) - 1
    kinds[1:][(kinds[1:] == _SIGN) & (kinds[:-1] == _EXPONENT)] = _EXPONENT_SIGN
    if not _ALLOWED.take(kinds[:-1] * 12 + kinds[1:] * 2 + (digits > 0)).all():
        return None
    integers = np.fromstring(data.translate(_AS_INTEGERS, b"."), np.int64, sep=" ")  # saturates
    bounds = np.flatnonzero(kinds == _END)
    starts, negative = places[bounds] + 1, characters.take(places[bounds[:-1]] + 1) == ord("-")
    after_sign = bounds[:-1] + 1 + (kinds[bounds[:-1] + 1] == _SIGN)
    power = np.where(kinds[after_sign] == _POINT, -digits.take(after_sign, mode="clip"), 0)
    if len(integers) > len(power):
        has_exponent = kinds[bounds[1:] - 1] >= _EXPONENT
        last = np.cumsum(has_exponent + 1) - 1
        power += np.where(has_exponent, integers[last].clip(-(2**40), 2**40), 0)
        integers = integers[last - has_exponent]
    values, hard = _scaled(np.abs(integers), power)
    values *= 1.0 - 2.0 * negative
    for cell in np.flatnonzero(hard).tolist():
        values[cell] = float(data[starts[cell] : starts[cell + 1] - 1])
    return values


def _scaled(digits: Ints, power: Ints) -> tuple[Floats, Mask]:
    """`digits * 10**power`, and where that may not be rounded rightly."""
    largest = digits.view(np.uint64).max()
    is_short = largest < 2**53 and np.abs(power).max() <= 22  # a double then holds both exactly
    powers = _POWERS.astype(float) if is_short else _POWERS
    exact = digits.astype(powers.dtype) / powers.take(-power, mode="clip")
    if power.max() > 0:
        exact *= powers.take(power, mode="clip")
    if is_short:
        return exact, np.zeros(len(exact), bool)
    values = exact.astype(float)
    # Rounding twice errs only from half way between two doubles.
    error = (exact - values).astype(float)
    halfway = (error != 0) & ((values + 2 * error) - values == 2 * error)
    return values, halfway | (np.abs(power) >= len(_POWERS)) | (digits.view(np.uint64) >= 2**63 - 1)
