"""A hash of the source that a kernel can read, which keys whatever that source has left in the cache.

A kernel compiles in the constants and layouts of any module that it imports. Nearly all kernels, and the
planner, are in the lowest layers, which import nothing above them. So an edit higher up compiles nothing.
"""

import ast
import contextlib
import functools
import hashlib
import pathlib
from collections.abc import Iterator
from typing import NamedTuple

KERNEL_LAYERS = ("runtime", "model", "methods")

_PACKAGE = pathlib.Path(__file__).parents[1]


class _File(NamedTuple):
    path: pathlib.Path
    stamp: tuple[int, int, int] | None
    text: bytes


def source_digest(module: str = "colour_ptas.runtime") -> str | None:
    """Hash the running code that a module can read. None means that the cache must not be used.

    Modules load on first use. Once a file has changed on disk, this process may hold a mix of two versions.
    """
    # Nothing tells apart the versions of a module that is outside the package, zipped or only bytecode.
    if module not in _FILES:
        return None
    files, digest = _readable_from(module)
    return digest if all(_stamp(file.path) == file.stamp for file in files) else None


@functools.cache
def _readable_from(module: str) -> tuple[list[_File], str]:
    """Return the files of the kernel layers, the module and all that it imports, with their hash."""
    names = {name for name in _FILES if name.partition(".")[2].partition(".")[0] in KERNEL_LAYERS}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            waiting += _imported_by(name)
    digest = hashlib.sha256()
    for name in sorted(names):
        digest.update(name.encode() + b"\0" + hashlib.sha256(_FILES[name].text).digest())
    return [_FILES[name] for name in names], digest.hexdigest()


def _imported_by(module: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(_FILES[module].text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in _FILES)
        elif isinstance(node, ast.ImportFrom) and node.module in _FILES:
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (member if member in _FILES else node.module for member in members)


def _stamp(path: pathlib.Path) -> tuple[int, int, int] | None:
    with contextlib.suppress(OSError):
        stat = path.stat()
        return stat.st_size, stat.st_mtime_ns, stat.st_ino
    return None


def _read_package() -> dict[str, _File]:
    """Return each module's file as it is now, or nothing if one cannot be read."""
    files = {}
    for path in _PACKAGE.rglob("*.py"):
        if path.stem.isidentifier():  # An editor's lock file, such as .#cover.py, is no module.
            name = ".".join(["colour_ptas", *path.relative_to(_PACKAGE).with_suffix("").parts])
            try:
                files[name.removesuffix(".__init__")] = _File(path, _stamp(path), path.read_bytes())
            except OSError:
                return {}
    return files


_FILES = _read_package()
