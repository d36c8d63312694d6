"""Detecting the encoding of a text file."""

import pytest

from gym_gensync.text import read_text

TEXT = 'name = "Süd – 20°"\nrate = 30\n'
WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [*((mark, name) for mark in ("", "\ufeff") for name in WIDE), ("", "cp1252")],
)
@pytest.mark.parametrize("given", [False, True])
def test_every_encoding_gives_the_same_text(tmp_path, mark, encoding, given):
    path = tmp_path / "scenario.toml"
    path.write_bytes((mark + TEXT.replace("\n", "\r\n")).encode(encoding))
    assert read_text(path, encoding if given else None) == TEXT


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        (b"\xfc", "utf-8", "not valid utf-8"),
        ("abc".encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"abc", "klingon", "unknown text encoding"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03\x04\x05\x06\x07\x08", None, "binary data"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, encoding, cause):
    path = tmp_path / "scenario.toml"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"scenario.toml: .*{cause}"):
        read_text(path, encoding)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(ValueError, match="is a folder"):
        read_text(tmp_path)
