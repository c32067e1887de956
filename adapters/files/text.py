"""The one place where input files are decoded."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import os
import zlib
from collections.abc import Callable
from pathlib import Path

from powsybl_facts.errors import InputError

MAX_TEXT_BYTES = 500_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference when the text reads equally well in several.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE_BYTES = 20_000
_BLOCK_BYTES = 4_000_000
_UNPACKERS: dict[str, Callable[..., io.BufferedIOBase]] = {".bz2": bz2.open, ".gz": gzip.open}


def read_text(
    path: str | os.PathLike[str], notes: list[str] | None = None, max_bytes: int = MAX_TEXT_BYTES
) -> str:
    """A file's text, with `\\n` as line end. A `.bz2` or `.gz` file is unpacked.

    Args:
        path: A file in UTF-8, UTF-16, UTF-32 or a Windows code page.
        notes: Gains a sentence if the code page had to be guessed.
        max_bytes: The largest size accepted, after unpacking.

    Raises:
        InputError: If the file is missing, unreadable, empty, too large or not text.
    """
    path = Path(path)
    data = read_bytes(path, max_bytes)
    if data.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: this is a workbook or an archive, not text; save a table as CSV or .xlsx")
    text = _decode(data, path, notes)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    # DOS programs end a file with Ctrl-Z, and joining files leaves marks in the middle.
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """A file's content, unpacked if need be, with the checks of `read_text` on presence and size."""
    too_large = InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if path.stat().st_size > max_bytes:
            raise too_large
        # In blocks, as one read would reserve the whole limit.
        with _UNPACKERS.get(path.suffix.lower(), open)(path, "rb") as file, io.BytesIO() as content:
            while block := file.read(_BLOCK_BYTES):
                if content.tell() + len(block) > max_bytes:
                    raise too_large
                content.write(block)
            data = content.getvalue()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except EOFError:
        raise InputError(f"{path}: the compressed file is truncated") from None
    except (OSError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def _decode(data: bytes, path: Path, notes: list[str] | None) -> str:
    evident = _evident_encoding(data)
    try:
        return data.decode(evident or "utf-8")
    except UnicodeDecodeError as error:
        if evident:
            raise InputError(
                f"{path}: byte {error.start} is not valid {error.encoding.upper()}; "
                "the file is truncated, damaged or not text"
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
    if b"\0" in data:
        raise InputError(f"{path}: this is not a text file")
    lenient = data.decode("utf-8", "replace")
    undecoded = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * undecoded:
        raise InputError(f"{path}, line {line}: a character is not UTF-8, unlike the rest; type it again")
    for code_page in _likely_code_pages(data):
        try:
            text = data.decode(code_page)
        except UnicodeDecodeError:
            continue
        if notes is not None:
            notes.append(
                f"{path.name} is not UTF-8 (line {line}) and was read as code page {code_page}; "
                "save it as UTF-8 if names look wrong."
            )
        return text
    raise InputError(f"{path}, line {line}: the encoding is not recognised; save the file as UTF-8")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    head = data[:_SAMPLE_BYTES]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return None


def _likely_code_pages(data: bytes) -> list[str]:
    from charset_normalizer import from_bytes  # slow to import and rarely needed

    # Rows of numbers would drown the few words that tell code pages apart.
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    disorder = dict.fromkeys(_CODE_PAGES, 1.0)
    for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False):
        disorder.update({name: match.chaos for name in match.could_be_from_charset if name in disorder})
    return sorted(_CODE_PAGES, key=disorder.__getitem__)
