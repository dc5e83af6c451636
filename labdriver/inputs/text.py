"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
import stat
from pathlib import Path

from labdriver.errors import InputError, Problem
from labdriver.inputs import limits

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "surrogateescape") for byte in range(128, 256)
}
_NOT_TEXT = re.compile("[\x00\udc80-\udcff]")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: str | Path, limit: int = limits.FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with \\n for every line end."""

    def refusal(message: str, line: int | None = None) -> InputError:
        return InputError([Problem(message, file=str(path), line=line)])

    try:
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise refusal(f"this is {kind}; give the path of a file")
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise refusal("there is no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise refusal(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise refusal(f"the file is larger than the limit of {limit / 2**20:g} MiB")
    if data.startswith(_WORKBOOKS):
        raise refusal("this is a workbook or an archive; save it as CSV or plain text")

    encoding = _marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise refusal(f"this is damaged {encoding.upper()}; save it as UTF-8", line) from None
        if data.decode(encoding, "ignore").isascii():
            text = data.decode("cp1252", "surrogateescape")
        else:  # A file that two editors have saved can hold both encodings.
            text = data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if odd := _NOT_TEXT.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise refusal("this is not text in a known encoding; save it as UTF-8", line)
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def path_from(folder: Path, written: str) -> Path:
    """The file that a user named, relative to `folder`. Windows separators work everywhere."""
    name = written.strip().replace("\\", "/")
    return Path.home() / name[2:] if name.startswith("~/") else folder / name
