import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.backends.scpi.emulator.parser import Command, ScpiError, number, parse, quoted
from labdriver.backends.scpi.emulator.settings import pattern

FRAGMENTS = [bytes([byte]) for byte in b"\n\r\t ;:,?*#\"'0129aZ\x00\xff"] + [
    b"SOUR1",
    b"#15",
    b"#9999999999",
]


def parsed(data):
    items = (item for item in parse(io.BytesIO(data)) if item is not None)
    return [item.code if isinstance(item, ScpiError) else item for item in items]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b" *idn? \r\n", [Command("*IDN?")]),
        (b"a:b 1;*cls;c;:d\n", [Command("A:B", ("1",)), *map(Command, ["*CLS", "A:C", "D"])]),
        (b"a 'it''s' , \"x;y\",\"\"\n", [Command("A", ("it's", "x;y", ""))]),
        (b"a #13\n;,b?\n", [Command("A", (b"\n;,",)), Command("B?")]),
        (b'a "open\nb\n', [-151, Command("B")]),
        (b"a #0xy\nb\n", [-161, Command("B")]),
        (b"a 1,,2;c\nb\n", [-102, Command("B")]),
        (b"a::b\n", [-102]),
        (b"a #15abc", []),
        (b"outp 1", []),
    ],
)
def test_messages(data, expected):
    assert parsed(data) == expected


def test_a_block_ends_its_command_with_no_further_byte():
    stream = io.BytesIO(b"a #12xyNEXT")
    assert next(parse(stream)) == Command("A", (b"xy",))
    assert stream.read() == b"NEXT"


def test_an_endless_line_is_refused():
    assert parsed(b"a " + b"1" * (2**21 + 1) + b"\nb\n") == [-223, Command("B")]


@given(st.binary(max_size=200) | st.lists(st.sampled_from(FRAGMENTS), max_size=40).map(b"".join))
def test_any_bytes_give_commands_or_printable_errors(data):
    for item in parse(io.BytesIO(data)):
        if isinstance(item, ScpiError):
            assert str(item).isascii()
            assert str(item).isprintable()
        elif item is not None:
            assert item.header == item.header.upper() != ""


@given(
    st.lists(st.text(st.characters(max_codepoint=255, exclude_characters="\n")), max_size=4),
    st.binary(max_size=100),
)
def test_text_and_blocks_arrive_as_they_were_sent(texts, content):
    line = "DATA " + "".join(f"{quoted(text)}," for text in texts) + f"#3{len(content):03d}"
    assert parsed(line.encode("latin-1") + content) == [Command("DATA", (*texts, content))]


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_0", "0x10", "", b"1"])
def test_only_finite_decimals_are_numbers(text):
    with pytest.raises(ScpiError):
        number(text)


def test_a_keyword_is_short_or_long_and_nothing_between():
    headers = ["VOLT", "SOURCE2:VOLTAGE", "SOURC:VOLT", "VOLTA", "VOLT?"]
    matched = [h for h in headers if pattern("[SOURce#:]VOLTage").fullmatch(h)]
    assert matched == ["VOLT", "SOURCE2:VOLTAGE"]
