"""A disposable store of checksummed bytes that many processes may share."""

import contextlib
import hashlib
import os
import pathlib
import uuid

_CHECKSUM_BYTES = 32


def read(kind: str, key: str) -> bytes | None:
    """Return what was stored under the key, or None if it is missing or damaged."""
    try:
        stored = _path(kind, key).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return payload if checksum == _checksum(key, payload) else None


def write(kind: str, key: str, payload: bytes) -> None:
    """Store bytes under the key, if the disk allows."""
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(kind, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(_checksum(key, payload) + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _path(kind: str, key: str) -> pathlib.Path:
    folder = os.environ.get("COLOUR_PTAS_CACHE") or pathlib.Path(
        os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache", "colour-ptas"
    )
    return pathlib.Path(folder, kind, hashlib.sha256(key.encode()).hexdigest()[:32])
