"""A process that stays alive between calls, and is replaced when it crashes, hangs or runs out of memory."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, cast

from dcsolve.parallel.messages import INTERRUPT, receive, send

GRACE_SECONDS = 5.0
"""How long interrupted calls have to answer. SLURM allows 30 s between SIGTERM and SIGKILL."""

# Not multiprocessing: that runs the caller's script again, and a Dask worker may not use it.
# Not loky: it neither interrupts nor times a call, and its two helper processes slow a batch and outlive it.
_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from dcsolve.parallel.serve import serve; serve(int(sys.argv[1]))"


class WorkerLost(RuntimeError):
    """A worker process ended before it answered."""


class WorkerHung(WorkerLost):
    """A worker process was ended because it did not answer in time."""


@dataclass
class Reply:
    """What a call returned, or why it did not."""

    value: Any = None
    error: BaseException | None = None

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


@dataclass(frozen=True)
class Callee:
    """What every worker of a pool runs."""

    pickled: bytes
    """The function and its shared argument."""
    memory: int = 0
    """The bytes that one worker may allocate, or 0 for no limit."""


class Worker:
    """One thread calls; any thread may interrupt or close."""

    def __init__(self, callee: Callee, variables: Mapping[str, str]) -> None:
        self._callee, self._variables = callee, variables
        self._process: subprocess.Popen[bytes] | None = None
        self._writing, self._ending = threading.Lock(), threading.Lock()
        self._calling = self._stopped = False

    def call(self, item: bytes, seconds: float | None = None, copies: Mapping[str, str] | None = None) -> bytes:
        """The pickled Reply for a pickled item. With `copies`, the call reads those files in place of any other."""
        try:
            spent, outcome = self._exchange(self._started(), pickle.dumps((item, copies)), seconds)
        except (WorkerLost, OSError) as error:
            spent, outcome = True, pickle.dumps(Reply(error=error))
        if spent:
            self.discard()
        return outcome

    def interrupt(self) -> None:
        """Give the running call a SIGINT, and take no more calls."""
        self._stopped = True
        process = self._process
        if process and self._calling:
            with suppress(OSError, ValueError), self._writing:
                send(cast(IO[bytes], process.stdin), INTERRUPT)

    def close(self) -> None:
        self._stopped = True
        self.discard()

    def _started(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is not None:
            self.discard()
        process = self._process
        if process is None and not self._stopped:
            with _signals_blocked():
                process = self._process = subprocess.Popen(
                    [sys.executable, "-c", _BOOT, str(self._callee.memory), *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **self._variables},
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            self._exchange(process, self._callee.pickled, None)
        if process is None or self._stopped:
            raise WorkerLost("the worker was stopped")
        return process

    def _exchange(self, process: "subprocess.Popen[bytes]", request: bytes, seconds: float | None) -> Any:
        with _killed_after(process, seconds) as overdue:
            try:
                with self._writing:
                    send(cast(IO[bytes], process.stdin), request)
                    self._calling = True
                return pickle.loads(receive(cast(IO[bytes], process.stdout)))
            except (EOFError, OSError, ValueError):
                if overdue.is_set():
                    raise WorkerHung(f"the worker gave no answer for {seconds:g} s, and was ended") from None
                raise WorkerLost(f"the worker {_fate(process.wait())}") from None
            finally:
                self._calling = False

    def discard(self) -> None:
        """End the process. The next call starts another."""
        with self._ending:
            process, self._process = self._process, None
            if process is None:
                return
            process.kill()
            # A process that waits for a dead network drive cannot even be killed.
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
                for pipe in filter(None, (process.stdin, process.stdout)):
                    with suppress(OSError):
                        pipe.close()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C reaches only its parent, which decides what follows."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _killed_after(process: "subprocess.Popen[bytes]", seconds: float | None) -> Iterator[threading.Event]:
    overdue = threading.Event()

    def kill() -> None:
        overdue.set()
        process.kill()

    if seconds is None or seconds > threading.TIMEOUT_MAX:
        yield overdue
        return
    timer = threading.Timer(seconds, kill)
    timer.daemon = True
    timer.start()
    try:
        yield overdue
    finally:
        timer.cancel()


def _fate(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    names = {int(number): number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"
