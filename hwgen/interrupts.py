"""Signals as exceptions, so that scratch folders and child processes go when a run is stopped."""

import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_RETRY_SECONDS = 0.05


class _Interrupt(KeyboardInterrupt):
    """If a plain KeyboardInterrupt leaves an `exec`, as it may while a dataclass is being defined,
    CPython ends by SIGINT even though it is caught.
    """


@contextmanager
def _handled(
    handler: Callable[[int, FrameType | None], None], replaces: Callable[[object], bool]
) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPS:
                if replaces(previous := signal.getsignal(number)):
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, handler)
        yield


@contextmanager
def termination_unwinds() -> Iterator[None]:
    """Turn the signals that would end Python at once into SystemExit."""

    def leave(number: int, _: FrameType | None) -> None:
        raise SystemExit(128 + number)

    with _handled(leave, lambda previous: previous == signal.SIG_DFL):
        yield


@contextmanager
def postponed() -> Iterator[None]:
    """A signal that would raise an exception within the block raises it at the end."""
    heard: list[int] = []
    try:
        with _handled(lambda number, _: heard.append(number), callable):
            yield
    finally:
        for number in heard:
            signal.raise_signal(number)


@contextmanager
def scratch_folder(prefix: str) -> Iterator[Path]:
    """A temporary folder, which no signal can leave behind."""

    def remove() -> None:
        with postponed():
            folder.cleanup()

    with ExitStack() as stack:
        with postponed():
            folder = tempfile.TemporaryDirectory(prefix=f"hwgen-{prefix}-")
            stack.callback(remove)
        yield Path(folder.name)


@contextmanager
def children_shielded() -> Iterator[None]:
    """Processes that start in the block never hear Ctrl-C or SIGHUP, which reach a whole group."""
    with postponed(), ExitStack() as stack:
        if sys.platform != "win32":
            previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, previous)
        yield


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP end the block with a KeyboardInterrupt, wherever they strike."""
    heard: list[int] = []
    retries: list[threading.Timer] = []
    report = sys.unraisablehook

    def interrupt(number: int, _: FrameType | None) -> None:
        heard.append(number)
        raise _Interrupt

    def retry(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that is raised in a finaliser or in a call from C.
        if not isinstance(lost.exc_value, _Interrupt):
            report(lost)
            return
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, heard[-1:]))
        retries[-1].start()

    with _handled(interrupt, (signal.SIG_DFL, signal.default_int_handler).__contains__):
        sys.unraisablehook = retry
        try:
            yield
        except Exception:
            # Imports and class definitions wrap an interrupt in errors of their own.
            if not heard:
                raise
        finally:
            sys.unraisablehook = report
            for timer in retries:
                timer.cancel()
    if heard:
        raise _Interrupt
