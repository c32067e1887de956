"""Outputs that appear whole or not at all.

An existing folder is never moved, because it may hold the user's files or be someone's current
directory. Our entries in it change together all the same: each first becomes a link through one
pointer to its old content, the pointer is turned to the new content in a single rename, and the
links are then replaced by what they show. Whenever the process dies, all names show the same run.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from powsybl_facts.errors import InputError

_SCRATCH_PREFIX = ".powsybl-facts-partial-"
_SWITCH = ".powsybl-facts-switch"
_IN_USE = ".in-use"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def check_writable(path: str | os.PathLike[str], *, folder: bool = True) -> None:
    """Find out, leaving nothing behind, whether a folder (or with `folder=False` a file) can be written.

    Raises:
        InputError: If it cannot.
    """
    with _reported(path):
        target = Path(os.path.realpath(path))
        with suppress(FileNotFoundError, NotADirectoryError):
            target.stat()  # `exists` would pass over a loop of links.
        if folder and target.exists() and not target.is_dir():
            raise InputError(f"{path}: this is a file; the output needs a folder")
        if not folder and target.exists() and not target.is_file():
            raise InputError(f"{path}: this is {'a folder' if target.is_dir() else 'a device'}, not a file")
        existing = _nearest_existing(target if folder else target.parent)
        if not existing.is_dir():
            raise InputError(f"{path}: cannot be created, because {existing} is a file")
        with _scratch(existing):
            pass


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces `path` if the block succeeds.

    Raises:
        InputError: If the file cannot be written.
    """
    check_writable(path, folder=False)
    target = Path(os.path.realpath(path))
    with _reported(path), _scratch(target.parent) as scratch:
        draft = scratch / Path(path).name
        yield draft
        _flush([draft])
        if target.exists():
            shutil.copymode(target, draft)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(target)


@contextmanager
def atomic_folder(
    path: str | os.PathLike[str], owned: Iterable[str] | Callable[[Collection[str]], Iterable[str]] = ()
) -> Iterator[Path]:
    """Yield an empty temporary folder, whose entries appear together in `path` if the block succeeds.

    Args:
        path: The output folder; it is created if need be.
        owned: Names or glob patterns of the entries that an earlier run may have left. Those not
            written again are removed. Every other entry of the folder stays untouched. A function
            gives them from the names to be written, while no other run can write; it may refuse by raising.

    Raises:
        InputError: If the folder cannot be written.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    _clear_abandoned(target.parent)  # A run that was killed before the folder existed worked there.
    with _reported(path), _scratch(target) as scratch:
        draft = scratch / "new"
        draft.mkdir()
        yield draft
        _flush(draft.rglob("*"))
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # Another run may have just made it.
                draft.rename(target)
                return
        with locked(target):
            names = [entry.name for entry in draft.iterdir()]
            _publish_into(target, draft, list(owned(names) if callable(owned) else owned))


@contextmanager
def locked(folder: Path, waits: bool = True) -> Iterator[None]:
    """Keep other runs from writing to a folder. The lock ends with the process.

    Raises:
        OSError: If another run has the lock, and this one does not wait.
    """
    with ExitStack() as stack:
        try:
            import fcntl

            # Locking the folder itself leaves no file in it.
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
        except FileNotFoundError:
            pass
        except BlockingIOError:
            raise
        except (ImportError, OSError):  # Windows, and some network drives
            from filelock import FileLock

            name = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:32]
            file = Path(tempfile.gettempdir(), f"powsybl-facts-{name}.lock")
            stack.enter_context(FileLock(file, timeout=-1 if waits else 0))
        yield


@contextmanager
def _reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _nearest_existing(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())


@contextmanager
def _scratch(near: Path) -> Iterator[Path]:
    """A hidden folder on the target's file system, where renaming is atomic."""
    parent = _nearest_existing(near)
    _clear_abandoned(parent)
    with ExitStack() as stack:
        with locked(parent):  # Or another run could find it before it is marked as in use.
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            (scratch / _IN_USE).mkdir()
            stack.enter_context(locked(scratch / _IN_USE))
        yield scratch


def _clear_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose runs have died, and so hold their locks no more."""
    for leftover in parent.glob(f"{_SCRATCH_PREFIX}*"):
        with suppress(OSError), locked(parent), locked(leftover / _IN_USE, waits=False):
            shutil.rmtree(leftover)


def _flush(paths: Iterable[Path]) -> None:
    """Put the content on disk before its name, so that a power cut publishes no empty file."""
    for path in paths:
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _publish_into(folder: Path, draft: Path, owned: list[str]) -> None:
    switch = folder / _SWITCH
    _settle(folder, switch)  # an earlier run may have died half-way
    names = {entry.name for entry in draft.iterdir()}
    for name in names:
        if (folder / name).is_dir() and not (draft / name).is_dir():
            raise InputError(f"{folder / name}: this is a folder, where a file is to be written")
    names |= {entry.name for entry in folder.iterdir() if any(fnmatchcase(entry.name, own) for own in owned)}
    try:
        (switch / "old").mkdir(parents=True)
        draft.rename(switch / "new")
        try:
            (switch / "current").symlink_to("old", target_is_directory=True)
        except OSError:
            _replace_one_by_one(folder, switch, sorted(names))
            return
        for name in sorted(names):
            _keep_copy(folder / name, switch / "old" / name)
            (switch / "link").symlink_to(Path(_SWITCH, "current", name))
            _put(switch / "link", folder / name, switch)
        (switch / "link").symlink_to("new", target_is_directory=True)
        (switch / "link").replace(switch / "current")
    finally:
        _settle(folder, switch)


def _settle(folder: Path, switch: Path) -> None:
    """Replace each link through the pointer by what it shows, and remove the switch."""
    if not switch.exists():
        return
    for entry in list(folder.iterdir()):
        if entry.is_symlink() and entry.readlink().parts[:1] == (_SWITCH,):
            shown = switch / "current" / entry.name
            if shown.exists():
                _put(shown, entry, switch)
            else:
                entry.unlink()
    shutil.rmtree(switch)


def _keep_copy(entry: Path, copy: Path) -> None:
    if entry.is_dir():
        shutil.copytree(entry, copy, symlinks=True, copy_function=_link_or_copy)
    elif entry.exists():
        _link_or_copy(os.path.realpath(entry), str(copy))


def _link_or_copy(source: str, copy: str) -> None:
    try:
        os.link(source, copy)
    except OSError:
        shutil.copy2(source, copy)


def _put(source: Path, target: Path, switch: Path) -> None:
    """Move `source` over `target`. A plain rename cannot do that when either is a folder."""
    if os.path.lexists(target) and any(path.is_dir() and not path.is_symlink() for path in (source, target)):
        discarded = Path(tempfile.mkdtemp(dir=switch)) / target.name
        if _exchange(source, target):
            source.rename(discarded)
            return
        target.rename(discarded)
    source.replace(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two entries in one step; False where the system or the file system cannot."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    return renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0


def _replace_one_by_one(folder: Path, switch: Path, names: list[str]) -> None:
    """Without symbolic links: all old entries leave before a new one arrives, and an error undoes it."""
    moves = [(folder / name, switch / "old" / name) for name in names if os.path.lexists(folder / name)]
    moves += [(entry, folder / entry.name) for entry in (switch / "new").iterdir()]
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise
