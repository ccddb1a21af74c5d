"""End a command that cannot hear Ctrl-C, and remove its temporary files however it ends.

Python runs signal handlers between bytecodes, so a long call into stim or PyMatching puts them off. Those
calls hold the interpreter's lock, so no thread can step in either. But ``signal.set_wakeup_fd`` writes to a
pipe at once, and a small second process, which runs this file as a script, listens there.
"""

import atexit
import contextlib
import os
import select
import signal
import sys
import time

GRACE_SECONDS = 1.5  # for the command to stop by itself

_paths_pipe: int | None = None


def start(last_words: str) -> None:
    """Watch this process until it exits. ``last_words`` go to standard error if it has to be killed."""
    global _paths_pipe
    import subprocess  # here, so that the watchdog itself starts without it

    if os.name != "posix" or _paths_pipe is not None:
        return
    (signals_in, signals_out), (paths_in, paths_out) = os.pipe(), os.pipe()
    try:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(os.getpid()), str(signals_in), last_words],
            stdin=paths_in,
            stdout=subprocess.DEVNULL,
            pass_fds=[signals_in],
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except OSError:  # as at a limit on processes. The command can still do its work.
        return
    os.close(paths_in)  # signals_in stays open, so that a signal is no error if the watchdog has gone
    os.set_blocking(signals_out, False)
    signal.set_wakeup_fd(signals_out, warn_on_full_buffer=False)
    _paths_pipe = paths_out
    atexit.register(process.wait)
    atexit.register(process.kill)  # after an orderly exit there is nothing left to remove


def remove_if_killed(path: str) -> None:
    """Name a temporary file or folder of ours. The name must be one that nothing else will take."""
    if _paths_pipe is not None:
        with contextlib.suppress(OSError):
            os.write(_paths_pipe, os.fsencode(os.path.abspath(path)) + b"\0")


def _watch(command: int, signals: int, last_words: str) -> None:
    paths, paths_pipe = bytearray(), sys.stdin.fileno()
    deadline = None
    while deadline is None or time.monotonic() < deadline:
        ready, _, _ = select.select([paths_pipe, signals], [], [], None if deadline is None else 0.05)
        if paths_pipe in ready:
            if not (data := os.read(paths_pipe, 1 << 16)):  # the command has died
                break
            paths += data
        elif signals in ready and {signal.SIGINT, signal.SIGTERM} & set(os.read(signals, 256)):
            deadline = deadline or time.monotonic() + GRACE_SECONDS
    # Files go first, so that none is there when whoever waits for the command looks.
    for path in bytes(paths).split(b"\0")[:-1]:
        _remove(path)
    if deadline is not None and time.monotonic() >= deadline and os.getppid() == command:
        with contextlib.suppress(OSError):
            os.write(2, f"{last_words}\n".encode())
        os.kill(command, signal.SIGKILL)


def _remove(path: bytes) -> None:
    import shutil

    with contextlib.suppress(OSError):
        if os.path.isdir(path):
            shutil.rmtree(path)
        else:
            os.unlink(path)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
