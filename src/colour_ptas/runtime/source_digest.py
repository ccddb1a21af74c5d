"""A hash of the package's source, which keys whatever that source has left in the cache.

Every file counts, since kernels compile in the constants and layouts of any module that they import.
"""

import hashlib
import pathlib

_PACKAGE = pathlib.Path(__file__).parents[1]


def source_digest() -> str | None:
    """Return the hash of the running code, or None if it is unknown, so that the cache must not be used.

    Modules load on first use. Once a file has changed on disk, this process may hold a mix of two versions.
    """
    return _DIGEST if _stamps() == _STAMPS else None


def _stamps() -> list[tuple[int, int, int]] | None:
    try:
        return [(stat.st_size, stat.st_mtime_ns, stat.st_ino) for stat in map(pathlib.Path.stat, _FILES)]
    except OSError:
        return None


def _hash_files() -> str | None:
    digest = hashlib.sha256()
    try:
        for path in _FILES:
            digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0")
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    # A package that is zipped, or holds only bytecode, has no files to tell its versions apart.
    return digest.hexdigest() if _FILES else None


# An editor's lock file, such as .#cover.py, is no module.
_FILES = sorted(path for path in _PACKAGE.rglob("*.py") if path.stem.isidentifier())
_STAMPS = _stamps()
_DIGEST = _hash_files()
