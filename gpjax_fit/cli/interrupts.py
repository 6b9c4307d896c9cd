"""Making Ctrl-C stop the program at once.

Python raises KeyboardInterrupt wherever the main thread happens to be. While JAX loads, that is often a
callback of the garbage collector, which swallows it, or a compiled module, which can crash on it. So the
process exits at once instead, except while it writes a file, when the temporary file is removed first.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

STATUS = 130  # what a shell reports for a program ended by SIGINT

_writing = threading.Event()
_pressed = threading.Event()
_ending = threading.RLock()


def stop_at_once() -> None:
    """From now on, Ctrl-C ends this process."""
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        return  # a background job ignores Ctrl-C, and a host program may have its own handler
    signal.signal(signal.SIGINT, _handle)
    # A signal handler runs only once compiled code returns, which can take minutes. A listening thread reacts
    # at once.
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_listen, args=(listener,), daemon=True).start()


@contextmanager
def unwinding() -> Iterator[None]:
    """Within this block Ctrl-C raises KeyboardInterrupt, so that it can clean up before the process ends."""
    with _ending:
        _writing.set()
    try:
        yield
    finally:
        _writing.clear()
        if _pressed.is_set():
            _end()


def _handle(*_: object) -> None:
    if not _writing.is_set():
        _end()
    _pressed.set()
    raise KeyboardInterrupt


def _listen(listener: socket.socket) -> None:
    with listener:
        while received := listener.recv(1):
            with _ending:
                if received[0] == signal.SIGINT and not _writing.is_set() and not _pressed.is_set():
                    _end()


def _end() -> NoReturn:
    _ending.acquire()  # never released, so that only one thread prints the message
    with suppress(OSError):
        os.write(2, b"Interrupted.\n")
    os._exit(STATUS)
