"""The project's Numba options, and its cache of compiled kernels.

Numba's own cache holds pickles, crashes on a damaged file, and misses changes to a kernel's callees.
This one holds checksummed machine code. It leans on Numba's internals, so a new Numba could break it. The
kernel is then compiled afresh, with one warning.
"""

import contextlib
import functools
import gc
import json
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite
import numba
import numba.extending
from numba.core import caching, codegen, compiler, environment, funcdesc, types

from colour_ptas.runtime import disk_cache
from colour_ptas.runtime.source_digest import source_digest

_has_warned = threading.Event()
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_RETURN_TYPES = {str(kind): kind for kind in (types.none, types.int64)}

NOTICE = "colour-ptas: A first run compiles kernels, which can take a minute. Later runs reuse them."
# A progress bar may be on the line. It is drawn again below the notice.
_CLEAR_LINE = "\r\033[K"


def cpu_has(feature: str) -> bool:
    """Whether kernels are compiled for a CPU with this feature, by LLVM's name for it."""
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    return f"+{feature}" in (codegen.get_host_cpu_features() if features is None else features).split(",")


def _vector_bytes() -> int:
    if forced := os.environ.get("COLOUR_PTAS_VECTOR_BYTES"):
        if forced not in ("32", "64"):
            raise ValueError(f"COLOUR_PTAS_VECTOR_BYTES must be 32 or 64, not {forced!r}.")
        return int(forced)
    return 64 if cpu_has("avx512bw") else 32


# Wider vectors than the CPU's would spill a join's running sums out of its registers.
VECTOR_BYTES = _vector_bytes()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It is cached if it returns None or an int."""
    options = {"nogil": True, "pipeline_class": _CompilerWithoutCollector, **_OPTIONS}
    dispatcher: Any = numba.njit(**options)(function)  # type: ignore[call-overload]
    dispatcher._cache = _MachineCodeCache(function)
    return dispatcher


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call.

    It counts no references, which is much faster. So it cannot allocate, and must return no array.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)  # type: ignore[call-overload]


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that returns views of arrays. It is inlined, so its caller counts the references."""
    return numba.njit(inline="always", **_OPTIONS)(function)  # type: ignore[call-overload]


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation in LLVM's terms. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


class _CompilerWithoutCollector(compiler.Compiler):
    """Python's garbage collector would spend a tenth of a first run on scanning the compiler's objects."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


@contextlib.contextmanager
def _warning_of_failure() -> Iterator[None]:
    """A missing, damaged or read-only cache raises nothing, so an exception means that Numba has changed."""
    try:
        yield
    except Exception as error:
        if not _has_warned.is_set():
            _has_warned.set()
            warnings.warn(
                f"The cache of compiled kernels does not work with Numba {numba.__version__} ({error!r}), so "
                "every run compiles them again. Answers are unaffected. An earlier Numba may be quicker.",
                RuntimeWarning,
                stacklevel=1,
            )


class _MachineCodeCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with _warning_of_failure():
            if (key := self._key(sig, target_context)) and (stored := disk_cache.read("kernels", key)):
                return _rebuild(stored, tuple(sig), target_context)
        with contextlib.suppress(OSError, ValueError):  # Standard error may be closed.
            announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with _warning_of_failure():
            returned = str(types.unliteral(cres.signature.return_type))
            key = self._key(sig, cres.target_context)
            if key and returned in _RETURN_TYPES and not cres.library.has_dynamic_globals:
                disk_cache.write("kernels", key, _flatten(cres, returned))

    def _key(self, sig: Any, target_context: Any) -> str | None:
        if (digest := source_digest(self._module)) is None:
            return None
        cpu = target_context.codegen().magic_tuple(), VECTOR_BYTES
        versions = sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        return repr((self._module, self._name, str(sig), cpu, versions, digest))


_DESCRIPTOR_FIELDS = ("modname", "qualname", "unique_name", "args", "uid", "mangled_name", "env_name")


def _flatten(cres: Any, returned: str) -> bytes:
    name, _, (machine_code, bitcode) = cres.library.serialize_using_object_code()
    fields = {field: getattr(cres.fndesc, field) for field in _DESCRIPTOR_FIELDS}
    return json.dumps([name, returned, fields, len(machine_code)]).encode() + b"\n" + machine_code + bitcode


def _rebuild(stored: bytes, argtypes: tuple[Any, ...], target_context: Any) -> Any:
    header, code = stored.split(b"\n", 1)
    name, returned, fields, size = json.loads(header)
    mangled_name, restype = fields.pop("mangled_name"), _RETURN_TYPES[returned]
    descriptor: Any = funcdesc.PythonFunctionDescriptor(
        native=True,
        doc="",
        typemap=None,
        restype=restype,
        calltypes=None,
        kws=(),
        argtypes=argtypes,
        **fields,
    )
    descriptor.mangled_name = mangled_name
    target_context.refresh()
    library = name, "object", (code[:size], code[size:])
    env = environment.Environment.from_fndesc(descriptor)
    return compiler.CompileResult._rebuild(
        target_context, library, descriptor, env, restype(*argtypes), False, (), "", [], ()
    )


@functools.cache  # A process says it only once.
def announce_compiling() -> None:
    """A process and its workers share a terminal, so only the first of them to compile says so."""
    if sys.stderr is None or not sys.stderr.isatty():
        return
    parent = multiprocessing.parent_process()
    family = os.getpid() if parent is None else parent.pid
    if disk_cache.is_first_to_claim("notices", repr((family, source_digest()))):
        sys.stderr.write(f"{_CLEAR_LINE}{NOTICE}\n")
        sys.stderr.flush()
