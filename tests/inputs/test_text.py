import pytest

from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.inputs.text import path_from, read_text

TEXT = "length: 10 µs\nangle: 90° – écho\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path) == TEXT


def test_two_encodings_in_one_file(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(TEXT.encode() + TEXT.encode("cp1252"))
    assert read_text(path) == TEXT * 2


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04 sheet", "workbook"),
        (b"first line\nzero \x00 byte", ":2: this is not text"),
        (b"a\n\nb \x81", ":3: this is not text"),
        ("a\nb".encode("utf-16")[:-1], ":2: this is damaged UTF-16"),
    ],
)
def test_what_is_not_text(tmp_path, data, cause):
    path = tmp_path / "file"
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(path)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="cannot be read"):
        read_text("a\x00b")


def test_size_limit(tmp_path):
    path = tmp_path / "large"
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 32 MiB"):
        read_text(path)


def test_windows_separators(tmp_path):
    assert path_from(tmp_path, "systems\\a.yaml") == tmp_path / "systems" / "a.yaml"
