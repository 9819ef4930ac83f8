"""Many decimal numbers at once, each to the bit as `float` reads it, and several times as fast."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats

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
        values = _plain_decimals(f"\0{joined}\0".replace("\0 ", "\0").encode())
        if values is not None:
            return values
    return np.fromiter(map(float, joined.split(SEPARATOR)), float)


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
    exact = np.abs(integers).astype(np.longdouble) / _POWERS.take(-power, mode="clip")
    if (power > 0).any():
        exact *= _POWERS.take(power, mode="clip")
    values = exact.astype(float)
    # Rounding twice errs only from half way between two doubles.
    beyond = exact + (exact - values)
    hard = (beyond != values) & (beyond.astype(float) == beyond)
    hard |= (np.abs(power) >= len(_POWERS)) | (np.abs(integers.astype(float)) >= 2.0**63)
    values[negative] *= -1
    for cell in np.flatnonzero(hard).tolist():
        values[cell] = float(data[starts[cell] : starts[cell + 1] - 1])
    return values
