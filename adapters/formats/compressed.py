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

import numpy as np
import pyarrow

from powsybl_facts.errors import InputError

MAX_UNPACKED_BYTES = 4 * 1024**3
# Network files pack 10 to 30 times. Up to the first size, any ratio is accepted.
_HARMLESS_BYTES, _MAX_RATIO = 256 * 1024**2, 100
_MAX_JSON_DEPTH = 500
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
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


def require_size(size: int, packed_size: int, name: object) -> None:
    """Refuse what unpacks to more than a network can be."""
    limit = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, _MAX_RATIO * packed_size))
    if size > limit:
        raise InputError(
            f"{name}: it unpacks to {size / 1024**3:,.2f} GB or more, above the limit of "
            f"{limit / 1024**3:,.2f} GB for a file of its size"
        )


def screen(path: Path) -> bytes:
    """Go once through a file that pypowsybl is to read, and return its first unpacked bytes.

    Raises:
        InputError: If it unpacks to too much, or is JSON that is nested deeper than any network.
    """
    opening, size, depth, packed_size = b"", 0, 0, path.stat().st_size
    for piece in pieces(path):
        opening = opening or piece[:8192]
        size += len(piece)
        require_size(size, packed_size, path)
        if opening.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"["):
            # Brackets inside names count too; they would have to be unpaired by the hundred to matter.
            brackets = np.frombuffer(piece.translate(None, _NOT_BRACKETS), np.uint8)
            depths = depth + np.cumsum(np.append(0, np.where(np.isin(brackets, list(b"[{")), 1, -1)))
            if depths.max() > _MAX_JSON_DEPTH:
                raise InputError(
                    f"{path}: the JSON is nested more than {_MAX_JSON_DEPTH} deep; no network is"
                )
            depth = depths[-1]
    return opening
