"""Digests that show whether a file is still the one that was read or written."""

from __future__ import annotations

import hashlib
from pathlib import Path


def fingerprint(path: Path) -> str | None:
    """The SHA-256 of a file; of a folder, that of its own files and its chronics. None if unreadable."""
    try:
        if path.is_dir():
            files = sorted(file for file in (*path.iterdir(), *path.glob("chronics/*/*")) if file.is_file())
            listed = "".join(f"{fingerprint(file)} {file.relative_to(path).as_posix()}\n" for file in files)
            return hashlib.sha256(listed.encode(errors="replace")).hexdigest()
        if not path.is_file():  # A pipe can be read only once.
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
