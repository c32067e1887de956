import bz2

import pytest

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.errors import InputError

FRENCH = "générateur;coût\nGénissiat;12\nCentrale à côté;3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_needs_no_note(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(FRENCH.replace("\n", line_end).encode(encoding))
    notes = []
    assert read_text(tmp_path / "a", notes) == FRENCH
    assert notes == []


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        (FRENCH, "cp1252"),
        ("id;cost\nMüller;1\n", "cp1252"),
        ("id;cost\nЛенинградская станция;1\nБалаковская станция;2\n", "cp1251"),  # noqa: RUF001
    ],
)
def test_a_guessed_code_page_is_noted(tmp_path, text, code_page):
    (tmp_path / "a").write_bytes(text.encode(code_page))
    notes = []
    assert read_text(tmp_path / "a", notes) == text
    assert code_page in notes[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a", None, "no such file"),
        ("a", b"", "empty"),
        ("a", b"\xef\xbb\xbf \r\n", "empty"),
        ("a", b"x" * 101, "larger than the limit"),
        ("a.bz2", bz2.compress(b"x" * 101), "larger than the limit"),
        ("a.bz2", bz2.compress(b"x")[:-5], "truncated"),
        ("a.bz2", b"plain", "cannot be read"),
        ("a", "abc".encode("utf-16")[:-1], "truncated"),
        ("a", "é\nà\n".encode() + b"\xe9", "line 3: a character is not UTF-8"),
        ("a", b"PK\x03\x04...", "save a table as CSV"),
        ("a", b"\x89PNG\r\n\x1a\n\0\1\2\3\4\5", "not a text file"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, max_bytes=100)
