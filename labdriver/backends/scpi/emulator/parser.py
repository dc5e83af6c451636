"""Reads IEEE 488.2 program messages from a stream of bytes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

_LONGEST_TEXT = 2**21
_LONGEST_HEADER = 256
_CHUNK = 2**22
_HEADER = re.compile(r"\*[A-Z]+\??|:?[A-Z][A-Z0-9_]*(:[A-Z][A-Z0-9_]*)*\??")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[Ee][+-]?[0-9]+)?")
_MEANINGS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -151: "Invalid string data",
    -161: "Invalid block data",
    -200: "Execution error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -240: "Hardware error",
    -256: "File name not found",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    """An entry for the error queue, with one of the SCPI standard's codes.

    >>> print(ScpiError(-113, 'NO"SUCH'))
    -113,"Undefined header; NO""SUCH"
    """

    def __init__(self, code: int, detail: str = "") -> None:
        detail = re.sub(r"[^ -~]", "?", detail[:200])
        super().__init__(f"{code},{quoted(_MEANINGS[code] + (detail and f'; {detail}'))}")
        self.code = code


Argument = str | bytes
"""Text, without its quotes if it had any, or a block."""


@dataclass(frozen=True)
class Command:
    """`header` is in capitals, starts from the root of the tree, and ends in ? for a query."""

    header: str
    arguments: tuple[Argument, ...] = ()


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def text(argument: Argument) -> str:
    if isinstance(argument, bytes):
        raise ScpiError(-104, "a block where text belongs")
    return argument


def block(argument: Argument) -> bytes:
    if isinstance(argument, str):
        raise ScpiError(-104, "text where a block belongs")
    return argument


def number(argument: Argument, low: float = -math.inf, high: float = math.inf) -> float:
    if not _NUMBER.fullmatch(text(argument)):
        raise ScpiError(-104, f"{argument!r} is not a number")
    value = float(argument)
    if not (low <= value <= high and math.isfinite(value)):
        raise ScpiError(-222, f"{value:.12g} is not from {low:.12g} to {high:.12g}")
    return value


def integer(argument: Argument, low: float, high: float) -> int:
    value = number(argument, low, high)
    if not value.is_integer():
        raise ScpiError(-224, f"{value:.12g} is not a whole number")
    return int(value)


def parse(stream: Stream) -> Iterator[Command | ScpiError | None]:
    """Commands as they arrive, and None at the end of each message.

    After an error the rest of its line is dropped. A block ends its command at once, because
    QCoDeS sends no newline after one. A command that the stream cuts short is never given.

    >>> import io
    >>> for item in parse(io.BytesIO(b'sour1:volt 1;freq?\\n:data "a;b",#12\\n\\n')):
    ...     print(item)
    Command(header='SOUR1:VOLT', arguments=('1',))
    Command(header='SOUR1:FREQ?', arguments=())
    None
    Command(header='DATA', arguments=('a;b', b'\\n\\n'))
    None
    """
    reader, path = _Reader(stream), ""
    try:
        while True:
            try:
                header, arguments = reader.command()
            except ScpiError as error:
                yield error
                reader.skip_line()
            else:
                if header and not header.startswith("*"):
                    header = header[1:] if header.startswith(":") else path + header
                    path = header[: header.rfind(":") + 1][:_LONGEST_HEADER]
                if header:
                    yield Command(header, arguments)
            if reader.last != ";":
                path = ""
                yield None
    except EOFError:
        return


class _Reader:
    """Never reads past the end of a command, since nothing more may come until it is answered."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._length = 0
        self.last = ""

    def command(self) -> tuple[str, tuple[Argument, ...]]:
        self._length = 0
        self._advance()
        self._skip_blanks()
        header = self._until(" \t\r;\n").upper()
        if header and (len(header) > _LONGEST_HEADER or not _HEADER.fullmatch(header)):
            raise ScpiError(-102, header)
        self._skip_blanks()
        if self.last in ";\n":
            return header, ()
        arguments = [self._argument()]
        while self.last == ",":
            self._advance()
            self._skip_blanks()
            arguments.append(self._argument())
        return header, tuple(arguments)

    def skip_line(self) -> None:
        while self.last != "\n":
            self._length = 0
            self._advance()

    def _argument(self) -> Argument:
        if self.last == "#":
            return self._block()
        if self.last in "\"'":
            return self._string()
        if word := self._until(",;\n").rstrip(" \t\r"):
            return word
        raise ScpiError(-102, "an empty parameter")

    def _string(self) -> str:
        quote, parts = self.last, []
        while self.last == quote:
            self._advance()
            parts.append(self._until(quote + "\n"))
            if self.last != quote:
                raise ScpiError(-151, "no closing quote")
            self._advance()
        self._skip_blanks()
        if self.last not in ",;\n":
            raise ScpiError(-151, "text after the closing quote")
        return quote.join(parts)

    def _block(self) -> bytes:
        digits = self._digits(1)
        if not digits:
            raise ScpiError(-161, "a block must state its length")
        # In chunks, so that memory goes only to the bytes that really come.
        left, chunks = self._digits(digits), []
        while left:
            chunks.append(self._read(min(left, _CHUNK)))
            left -= len(chunks[-1])
        self.last = "\n"
        return b"".join(chunks)

    def _digits(self, count: int) -> int:
        value = 0
        for _ in range(count):
            self._advance()
            if self.last not in "0123456789":
                raise ScpiError(-161, "the length is not a number")
            value = 10 * value + int(self.last)
        return value

    def _until(self, stops: str) -> str:
        characters = []
        while self.last not in stops:
            characters.append(self.last)
            self._advance()
        return "".join(characters)

    def _skip_blanks(self) -> None:
        while self.last in " \t\r":
            self._advance()

    def _advance(self) -> None:
        self.last = self._read(1).decode("latin-1")
        self._length += 1
        if self._length > _LONGEST_TEXT:
            raise ScpiError(-223, f"over {_LONGEST_TEXT} characters in one command")

    def _read(self, size: int) -> bytes:
        data = self._stream.read(size)
        if not data:
            raise EOFError
        return data
