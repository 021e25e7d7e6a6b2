"""The main loop of a worker process."""

import _thread
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import IO, Any

from dcsolve.formats.copies import reading_copies
from dcsolve.parallel.messages import INTERRUPT, receive, send
from dcsolve.parallel.worker import GRACE_SECONDS, Reply, WorkerLost


class _Interruption:
    """Delivers only the first of SIGTERM and the parent's request: a second signal would end a solve with no result.

    The process starts with both signals blocked, so that they come only through here.
    """

    def __init__(self) -> None:
        self.number = 0
        self._calling = False
        self._lock = threading.Lock()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._raise)
        if hasattr(signal, "sigwait"):
            threading.Thread(target=self._await_sigterm, daemon=True).start()

    def deliver(self, number: signal.Signals) -> None:
        with self._lock:
            if not self.number:
                self.number = number
                _thread.interrupt_main(number)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._calling = True
        try:
            if self.number:
                self._raise()
            yield
        finally:
            self._calling = False

    def _raise(self, *_: Any) -> None:
        if self._calling:
            self._calling = False
            raise KeyboardInterrupt

    def _await_sigterm(self) -> None:
        signal.sigwait([signal.SIGTERM])
        busy = self._calling or self.number
        self.deliver(signal.SIGTERM)
        time.sleep(GRACE_SECONDS if busy else 0)
        os._exit(128 + signal.SIGTERM)


def serve(memory: int) -> None:
    """Answer calls until the parent goes. The first message is the callee."""
    incoming, outgoing = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    # Libraries print, and must not do so into the replies.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    interruption = _Interruption()
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests, interruption), daemon=True).start()
    if memory:
        _limit_memory(memory)
    callee = _unpickled(requests.get())
    try:
        send(outgoing, pickle.dumps(None))
        while True:
            outcome = _call(callee, requests.get(), interruption)
            # After these errors, modules may be half imported: ask to be replaced.
            spent = interruption.number or callee.error or isinstance(outcome.error, MemoryError | ImportError)
            send(outgoing, pickle.dumps((bool(spent), _pickled(outcome))))
    except OSError:
        os._exit(0)


def _listen(incoming: IO[bytes], requests: "SimpleQueue[bytes]", interruption: _Interruption) -> None:
    """End the process with its parent, however that dies and whatever the main thread is waiting for."""
    try:
        while True:
            if (message := receive(incoming)) == INTERRUPT:
                interruption.deliver(signal.SIGINT)
            else:
                requests.put(message)
    finally:
        os._exit(1)


def _limit_memory(size: int) -> None:
    import resource

    # Unlike the address space, this leaves out the code of libraries and what is only reserved.
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    resource.setrlimit(resource.RLIMIT_DATA, (size if hard == resource.RLIM_INFINITY else min(size, hard), hard))


def _unpickled(message: bytes) -> Reply:
    try:
        return Reply(pickle.loads(message))
    except Exception as error:
        return _failed(error)


def _call(callee: Reply, request: bytes, interruption: _Interruption) -> Reply:
    try:
        function, shared = callee.unwrap()
        item, copies = pickle.loads(request)
        with reading_copies(copies), interruption.allowed():
            return Reply(function(shared, pickle.loads(item)))
    except KeyboardInterrupt:
        return Reply(error=WorkerLost("the worker was stopped by a signal"))
    except Exception as error:
        return _failed(error)


def _failed(error: BaseException) -> Reply:
    if isinstance(error, MemoryError):
        return Reply(error=MemoryError(str(error)))
    error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return Reply(error=error)


def _pickled(outcome: Reply) -> bytes:
    try:
        message = pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
        if outcome.error is not None:
            pickle.loads(message)
    except Exception as error:
        cause = outcome.error or error
        return pickle.dumps(Reply(error=RuntimeError(f"{type(cause).__name__}: {cause}")))
    return message
