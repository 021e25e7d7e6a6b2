"""A pool on the workers of a Dask scheduler. They need no file system in common with this process."""

import json
import os
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dcsolve.formats.copies import spellings
from dcsolve.formats.errors import InputError
from dcsolve.parallel import remote
from dcsolve.parallel.pool import Pool
from dcsolve.parallel.worker import Callee, Reply, WorkerHung, WorkerLost
from dcsolve.version import __version__

CONNECT_SECONDS = 5
_COUNT_SECONDS = 1
_ATTEMPTS = 3


@dataclass
class _Upload:
    """The bytes of a file or of the callee, held by the cluster."""

    future: Any
    size: int
    sent: bool = False


@dataclass
class _Call:
    ticket: Any
    request: remote.Request
    uploads: dict[str, _Upload]
    attached: set[str]
    """The uploads that go with the call. The worker is expected to have the others."""
    failures: int = 0


class ClusterPool(Pool):
    def __init__(self, callee: Callee, address: str) -> None:
        super().__init__()
        self._address, self._client = address, _connect(address)
        self._name = uuid.uuid4().hex
        self._calls: dict[Any, _Call] = {}
        self._uploads: dict[str, _Upload] = {}
        self._slots, self._counted = 0, -float("inf")
        self._stopping = False
        self._memory, self._callee = callee.memory, self._upload(callee.pickled)

    def slots(self) -> int:
        if time.monotonic() > self._counted + _COUNT_SECONDS:
            try:
                self._slots = sum(self._client.nthreads(callback_timeout=6 * CONNECT_SECONDS).values())
            except TimeoutError:
                pass  # a busy scheduler may answer later
            except Exception:
                raise self._disconnected() from None
            self._counted = time.monotonic()
        return self._slots

    def close(self) -> None:
        self._stop(at_once=True)
        with suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)

    def _start(self, ticket: Any, item: bytes, seconds: float | None, files: Mapping[str, str] | None) -> None:
        uploads = {remote.CALLEE: self._callee} | self._shipped(files or {})
        named = {
            name: digest for path, digest in (files or {}).items() if digest in uploads for name in spellings(path)
        }
        request = remote.Request(self._name, __version__, self._memory, item, seconds, None if files is None else named)
        self._attempt(_Call(ticket, request, uploads, {digest for digest in uploads if not uploads[digest].sent}))
        for upload in uploads.values():
            upload.sent = True

    def _attempt(self, call: _Call, worker: str | None = None) -> None:
        # A Dask worker shuts down if it cannot import a task's function. A nested function is sent as code instead.
        def launch(pickled: bytes, contents: dict[str, bytes]) -> bytes:
            return pickle.loads(pickled)(contents)

        contents = {digest: call.uploads[digest].future for digest in call.attached}
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = self._send(launch, pickle.dumps(partial(remote.call, call.request)), contents, **placement)
        self._calls[future] = call
        future.add_done_callback(self._finished.put)

    def collect(self, seconds: float) -> list[tuple[Any, Reply]]:
        collected = []
        for call, outcome in super().collect(seconds):
            missing = outcome.value if isinstance(outcome.value, remote.Missing) else None
            # When a queue takes a node back, our process there may die a moment before the Dask worker does.
            lost = isinstance(outcome.error, WorkerLost) and not isinstance(outcome.error, WorkerHung)
            call.failures += lost
            if not self._stopping and (missing or (lost and call.failures < _ATTEMPTS)):
                call.attached |= missing.digests if missing else set()
                self._attempt(call, missing.address if missing else None)
                self.running += 1
            elif not missing:
                collected.append((call.ticket, outcome))
        return collected

    def _open(self, finished: Any) -> tuple[Any, Reply]:
        from distributed import KilledWorker

        call = self._calls.pop(finished)
        try:
            return call, pickle.loads(finished.result())
        except KilledWorker:
            return call, Reply(error=WorkerLost("every Dask worker that took the task died"))
        except InputError:
            raise
        except ImportError as error:
            raise self._unprepared(error) from None
        except Exception as error:
            if self._client.status != "running":
                raise self._disconnected() from None
            if finished.cancelled():
                raise self._unprepared(error) from None
            return call, Reply(error=WorkerLost(f"the Dask worker failed ({error})"))

    def _interrupt(self) -> None:
        self._stop(at_once=False)

    def _stop(self, *, at_once: bool) -> None:
        self._stopping = True
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(remote.stop, self._name, at_once, on_error="ignore", callback_timeout=CONNECT_SECONDS)

    def _shipped(self, files: Mapping[str, str]) -> dict[str, _Upload]:
        """An upload for each hash. Those used last stay on the cluster."""
        uploads = {}
        for path, digest in files.items():
            # The task itself reports a file that is gone.
            with suppress(OSError):
                known = self._uploads.pop(digest, None)
                uploads[digest] = self._uploads[digest] = known or self._upload(Path(path).read_bytes())
        remote.trim(self._uploads, set(uploads))
        return uploads

    def _upload(self, content: bytes) -> _Upload:
        # Sent as a task, which Dask can run again. Scattered data would be lost with the worker that holds it.
        return _Upload(self._send(bytes, content), len(content))

    def _send(self, function: Callable[..., Any], *arguments: Any, **placement: Any) -> Any:
        key = f"dcsolve-{function.__name__}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self._client.submit(function, *arguments, key=key, **placement)
            except Exception:
                if self._client.status == "running":
                    raise
                raise self._disconnected() from None

    def _disconnected(self) -> InputError:
        return InputError(f"the connection to the Dask scheduler at {self._address} was lost", "Start it again.")

    def _unprepared(self, error: Exception) -> InputError:
        cause = f"the Dask cluster at {self._address} did not run a task: {str(error).strip().partition(chr(10))[0]}"
        return InputError(cause, f"Check that every worker has dcsolve {__version__} and this release of Python.")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install dcsolve with its `cluster` extra: pip install '.[cluster]' in its folder."
        raise InputError("--scheduler needs Dask, which is not installed", remedy) from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://node:8786, or its --scheduler-file."
    # Given nothing, Dask would start a cluster; given a missing file, it would wait for it.
    is_file = os.path.isfile(address)
    if not is_file and ":" not in address:
        raise InputError(f"`{address}` is neither the address of a Dask scheduler nor a file", remedy)
    try:
        target = _address_in(address) if is_file else address
        return Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        reason = "no answer" if isinstance(error, OSError) else str(error)
        raise InputError(f"cannot reach a Dask scheduler at {address}: {reason}", remedy) from None


def _address_in(scheduler_file: str) -> str:
    with suppress(OSError, ValueError, LookupError, TypeError):
        if address := json.loads(Path(scheduler_file).read_bytes())["address"]:
            return str(address)
    raise ValueError("the file holds no address")
