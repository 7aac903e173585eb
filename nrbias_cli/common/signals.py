"""Ctrl-C, SIGTERM and SIGHUP unwind the command, so that its pending files are cleared away."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_RETRY_SECONDS = 0.01
_LONGEST_IMPORT_SECONDS = 5.0
"""A signal waits no longer for an import, which may be stuck on a network drive."""


def ignore_further_signals() -> None:
    """Ignore SIGTERM and SIGHUP in a worker that is leaving, so that it finishes clearing up."""
    for number in _ENDING:
        if signal.getsignal(number) is _leave:
            # With SIG_IGN, Python would complain of a signal that has just arrived.
            signal.signal(number, lambda *_: None)


def _leave(number: int, _: object) -> None:
    ignore_further_signals()
    raise SystemExit(128 + number)


def leave_as_worker() -> None:
    """Make a worker leave at once on SIGTERM and SIGHUP, since its time to leave is short.

    The worker ignores Ctrl-C, which its parent handles.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in _ENDING:
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _leave)


class Interruption:
    """Raises the exception that ends the command, at a place where it can do so.

    Raised in an import, it can leave the import lock held, for which other threads then wait for
    ever. Raised in a finalizer, it is lost. Either way the signal is sent again a moment later.
    """

    def __init__(self) -> None:
        self.exit_code = 0
        """The exit code for the signal that was raised, or 0. A library may wrap the exception."""
        self._raised: BaseException | None = None
        self._deadline: float | None = None
        self._report_unraisable = sys.unraisablehook

    def install(self) -> None:
        """Take over the signals. One that is ignored, as under nohup, stays so."""
        for number in (signal.SIGINT, *_ENDING):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                signal.signal(number, self._handle)
        sys.unraisablehook = self._recover

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._raised and number != signal.SIGINT:
            # The clearing up is under way, and only Ctrl-C cuts it short.
            return
        self._deadline = self._deadline or time.monotonic() + _LONGEST_IMPORT_SECONDS
        if _is_importing(frame) and time.monotonic() < self._deadline:
            _send_again(number)
            return
        self.exit_code = 128 + number
        is_ctrl_c = number == signal.SIGINT
        self._raised = KeyboardInterrupt() if is_ctrl_c else SystemExit(self.exit_code)
        raise self._raised

    def _recover(self, unraisable: Any) -> None:
        if self._raised and unraisable.exc_value is self._raised:
            self._raised = None
            _send_again(self.exit_code - 128)
        else:
            self._report_unraisable(unraisable)


def _is_importing(frame: FrameType | None) -> bool:
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    return any(name.startswith("<frozen importlib") for name in files)


def _send_again(number: int) -> None:
    main = _thread.get_ident()

    def send() -> None:
        time.sleep(_RETRY_SECONDS)
        if sys.platform == "win32":
            signal.raise_signal(number)
        else:
            signal.pthread_kill(main, number)

    # `threading` takes locks, which the interrupted code may hold.
    _thread.start_new_thread(send, ())


@contextmanager
def signals_held() -> Iterator[None]:
    """The first signal that arrives in the block takes effect after it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = (signal.SIGINT, *_ENDING)
    earlier = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        for number in caught[:1]:
            signal.raise_signal(number)
