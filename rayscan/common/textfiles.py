"""The one place where users' text files are read and decoded, and where results are written."""

import codecs
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from rayscan.common.errors import InputError, RayscanError
from rayscan.common.names import resolve
from rayscan.common.paths import PathLike

IMAGE_FORMATS = ("pdf", "png", "svg")

# The UTF-32 marks begin with the UTF-16 ones, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, *, max_megabytes: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without byte-order mark and with LF line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_megabytes * 10**6 + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_megabytes * 10**6:
        raise InputError(
            f"{path} is over the limit of {max_megabytes} MB. Check that it is the right file."
        )
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not valid "
            f"{error.encoding.upper()}. Save the file as UTF-8 text."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero byte beside each ASCII character.
    start = raw[:200]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"


def image_format(path: PathLike) -> str:
    """The format that the name of `path` asks for."""
    return resolve(Path(path).suffix.lstrip("."), IMAGE_FORMATS, "figure file ending")


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """Make the folder for `path`, and explain a failure to write the file."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        yield Path(path)
    except OSError as error:
        raise RayscanError(
            f"Cannot write {path}: {error.strerror}. Choose a writable place with free space."
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Write a result as UTF-8."""
    with writing(path) as target:
        target.write_text(text, "utf-8")
