"""A disposable store of checksummed bytes that many processes may share.

An entry's time of modification is that of its last use. A process that adds entries also removes those that
have gone unused for a month. Another process that wanted one of them only has to make it again.
"""

import contextlib
import functools
import hashlib
import os
import pathlib
import re
import time
import uuid

_UNUSED_SECONDS = 30 * 24 * 3600
# The folder may hold other things, so a file is ours only if it has both such a name and this opening.
_ENTRY_OR_DRAFT = re.compile(r"[0-9a-f]{32}(\.[0-9a-f]{32})?")
_MARK = b"colour-ptas cache\n"
_HEADER_BYTES = len(_MARK) + hashlib.sha256().digest_size


def read(kind: str, key: str) -> bytes | None:
    """Return what was stored under the key, or None if it is missing or damaged."""
    try:
        stored = (path := _path(kind, key)).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError means that there is no home folder.
        return None
    header, payload = stored[:_HEADER_BYTES], stored[_HEADER_BYTES:]
    if header != _header(key, payload):
        return None
    with contextlib.suppress(OSError):  # A cache that is read-only still serves.
        os.utime(path)
    return payload


def write(kind: str, key: str, payload: bytes) -> None:
    """Store bytes under the key, if the disk allows."""
    with contextlib.suppress(OSError, RuntimeError):
        path = _prepared_path(kind, key)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(_header(key, payload) + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def is_first_to_claim(kind: str, key: str) -> bool:
    """Of all the processes that claim a key, one gets True. If the disk does not allow that, all do."""
    with contextlib.suppress(OSError, RuntimeError):
        path = _prepared_path(kind, key)
        try:
            with path.open("xb") as file:
                file.write(_MARK)
        except FileExistsError:
            return False
    return True


def _header(key: str, payload: bytes) -> bytes:
    return _MARK + hashlib.sha256(key.encode() + payload).digest()


def _path(kind: str, key: str) -> pathlib.Path:
    folder = os.environ.get("COLOUR_PTAS_CACHE") or pathlib.Path(
        os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache", "colour-ptas"
    )
    return pathlib.Path(folder, kind, hashlib.sha256(key.encode()).hexdigest()[:32])


def _prepared_path(kind: str, key: str) -> pathlib.Path:
    path = _path(kind, key)
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_unused(path.parent)
    return path


@functools.cache  # Once for each folder is enough in one process.
def _remove_unused(folder: pathlib.Path) -> None:
    oldest_kept = time.time() - _UNUSED_SECONDS
    for path in folder.glob("*"):
        with contextlib.suppress(OSError):  # Another process may have removed it first.
            if path.lstat().st_mtime < oldest_kept and _is_ours(path):
                path.unlink()


def _is_ours(path: pathlib.Path) -> bool:
    if not _ENTRY_OR_DRAFT.fullmatch(path.name) or path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK
