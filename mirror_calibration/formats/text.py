"""The one place where bytes become text, and where files are written."""

import codecs
import logging
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.atomic import uninterrupted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_log = logging.getLogger(__name__)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's or a key's name before every input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except OSError as error:
        raise InputError(f"{source}: {(error.strerror or str(error)).lower()}") from None


def user_path(text: str) -> Path:
    """With `~` expanded. As in a shell, the `~name` of no user stays as it is."""
    with suppress(RuntimeError):
        return Path(text).expanduser()
    return Path(text)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Call it inside `naming`."""
    with path.open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_large else file.read(None if path.is_file() else max_bytes + 1)
    if too_large or len(data) > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes // 2**20} MB")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends. Call it inside `naming`."""
    data = read_bytes(path, max_bytes)
    encoding = _wide_encoding(data) or "utf-8"
    if encoding == "utf-8" and b"\r" in data:  # as text it may take four times the memory
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if encoding == "utf-8" and b"\0" in data:
        raise InputError("not a text file")
    try:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError("not a text file, or cut short") from None
        text = _with_windows_1252(data)
        _log.warning("%s: read as Windows-1252; if names look wrong, save it as UTF-8", path)
    del data
    if encoding != "utf-8":
        if "\0" in text:
            raise InputError("not a text file")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def xml_text(data: bytes) -> tuple[str, str]:
    """The text with any byte order mark, and the encoding that gives the same bytes again.

    Editors leave the declaration as it was, so that is believed only where the bytes are no UTF-8.
    """
    if not data.strip():
        raise InputError("the file is empty")
    declared = re.match(rb"""[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""", data)
    narrow = ["utf-8", *([declared[1].decode()] if declared else []), "cp1252", "latin-1"]
    for encoding in [wide] if (wide := _wide_encoding(data)) else narrow:
        with suppress(ValueError, LookupError):
            if (text := data.decode(encoding)).encode(encoding) == data and "<" in text:
                return text, encoding
    raise InputError("not an XML file, or cut short")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, by its mark or by its zeros."""
    marked, head = next((name for mark, name in _MARKS if data.startswith(mark)), None), data[:400]
    if marked or head.count(0) <= len(head) // 4:
        return marked
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _with_windows_1252(data: bytes) -> str:
    """A file that was added to by another program may hold UTF-8 as well."""
    if data.decode(errors="ignore").isascii():
        return data.decode("cp1252", errors="replace")
    text = data.decode(errors="surrogateescape")
    for byte in range(128, 256):
        text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", errors="replace"))
    return text


def as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


@uninterrupted()
def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file in full beside its place, then move them all in, in the order given.

    A full disk or a read-only folder leaves every earlier file as it was.
    """
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            with naming(f"{path}: cannot write"):
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.is_dir():
                    raise InputError("it is a folder")
                staged[path] = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
                with staged[path].open("xb") as file:
                    file.write(as_bytes(content))
                    file.flush()
                    os.fsync(file.fileno())
        for path, temporary in staged.items():
            with naming(f"{path}: cannot write"):
                temporary.replace(path)
    finally:
        for temporary in staged.values():
            if os.path.lexists(temporary):
                temporary.unlink()


def check_writable(folder: Path) -> None:
    """Fail before the work, not after it, if `folder` could not be made and written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with naming(f"{folder}: cannot write"), tempfile.TemporaryFile(dir=existing):
        pass
