"""Reads a network file through its compression, a piece at a time, as pypowsybl would unpack it."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import pyarrow

from powsybl_facts.errors import InputError

_PIECE = 1024**2
_ZSTD = b"\x28\xb5\x2f\xfd"
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    _ZSTD: lambda file: pyarrow.CompressedInputStream(file, "zstd"),
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def pieces(path: Path) -> Iterator[bytes]:
    """The unpacked content of a file; of a zip, that of its largest member.

    Raises:
        InputError: If the compression is damaged.
    """
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        try:
            if path.suffix.lower() == ".zip":
                archive = stack.enter_context(zipfile.ZipFile(file))
                if not archive.infolist():
                    return
                file = archive.open(max(archive.infolist(), key=lambda member: member.file_size))
            start = file.read(8)
            file.seek(0)
            for magic, opener in _OPENERS.items():
                if start.startswith(magic):
                    file = stack.enter_context(opener(file))
            while piece := file.read(_PIECE):
                yield piece
        except _DAMAGED:
            raise InputError(f"{path}: the file is truncated or damaged, or encrypted") from None


def opening(path: Path) -> bytes:
    """The first bytes of the unpacked content."""
    return next(pieces(path), b"")[:8192]
