"""What only a real process shows: file descriptors, terminals, signals, exhausted resources and imports."""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest

import dcsolve.loader

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals, terminals and resource limits")

LIST_IMPORTS = "import atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
CHATTY_LIBRARY = """
import ctypes, os, dcsolve.driver.run
quiet = dcsolve.driver.run.solve
def chatty(*arguments, **keywords):
    print("from Python"), os.write(1, b"from a descriptor"), ctypes.CDLL(None).printf(b"from C, buffered")
    return quiet(*arguments, **keywords)
dcsolve.driver.run.solve = chatty
"""
# A process signals itself at a fixed step, so that nothing depends on timing. A shell may have had it ignore SIGINT.
SIGNAL_AT_FIRST_ITERATION = """
import signal, dcsolve.driver.run, dcsolve.signals
dcsolve.signals.SECONDS_OF_ONE_SIGNAL = {together}
signal.signal(signal.SIGINT, signal.default_int_handler)
undisturbed, pending = dcsolve.driver.run.solve, [{number:d}] * {times}
def interrupt(event):
    while event["event"] == "iteration" and pending:
        signal.raise_signal(pending.pop())
dcsolve.driver.run.solve = lambda *arguments, **keywords: undisturbed(*arguments, **keywords | {{"watch": interrupt}})
"""
SIGNAL_WHILE_LOADING = """
import signal, dcsolve.loader
dcsolve.loader.load = lambda *arguments, **keywords: signal.raise_signal(signal.SIGTERM)
"""


def finish(process):
    out, err = process.communicate(timeout=600)
    return process.returncode, out, err


def test_help_imports_no_numpy(spawn):
    code, out, imported = finish(spawn("--help", before=LIST_IMPORTS))
    assert code == 0 and "certify" in out
    assert "click" in imported.split() and "numpy" not in imported.split()


def test_a_tiny_problem_imports_no_heavy_library(spawn):
    code, _, imported = finish(spawn("solve", "nearest.yaml", before=LIST_IMPORTS))
    assert code == 0
    assert {"scipy", "h5py", "osqp", "clarabel", "matplotlib", "distributed"} & set(imported.split()) == set()


def test_what_libraries_print_never_reaches_stdout(spawn):
    code, out, err = finish(spawn("solve", "nearest.yaml", before=CHATTY_LIBRARY))
    assert (code, err, json.loads(out)["status"]) == (0, "", "solved")


@pytest.mark.parametrize("words", [["solve", "nearest.yaml"], ["--help"]])
def test_a_closed_pipe_ends_quietly(spawn, words):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn(*words, stdout=writer)
    os.close(writer)
    assert finish(process) == (141, None, "")


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_a_terminal_gets_a_summary(spawn, no_colour):
    import pty

    screen, terminal = pty.openpty()
    process = spawn("solve", "nearest.yaml", stderr=terminal, env=os.environ | {"NO_COLOR": no_colour, "TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while chunk := stream.read(4096):
            shown += chunk
    assert json.loads(finish(process)[1])["status"] == "solved"
    assert b"objective   0.25" in shown
    assert (b"\x1b[" in shown) == (not no_colour)


@pytest.mark.parametrize(("number", "times"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_gives_the_best_point_so_far(spawn, run, number, times):
    """`timeout` signals both the process and its group."""
    problem = Path(dcsolve.__file__).parents[1] / "sample_problems" / "cable-bundle.yaml"
    before = SIGNAL_AT_FIRST_ITERATION.format(number=number, times=times, together=600)
    assert finish(spawn("solve", problem, "--starts", 1000, "-o", "r.json", before=before)) == (128 + number, "", "")
    assert json.loads(Path("r.json").read_text())["termination"] == "interrupted"
    assert run("solve", problem, "--start", "r.json").code == 0


def test_a_later_signal_ends_the_run_at_once(spawn):
    before = SIGNAL_AT_FIRST_ITERATION.format(number=signal.SIGTERM, times=2, together=-1)
    assert finish(spawn("solve", "nearest.yaml", before=before)) == (143, "", "")


def test_a_signal_before_there_is_a_point_ends_quietly(spawn):
    assert finish(spawn("solve", "nearest.yaml", before=SIGNAL_WHILE_LOADING)) == (143, "", "")


def test_a_full_disk_keeps_the_old_file_and_the_new_result(spawn, folder):
    Path("r.json").write_text("old")
    limit = "import resource; sys.dont_write_bytecode = True; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    code, out, err = finish(spawn("solve", "nearest.yaml", "-o", "r.json", before=limit))
    assert (code, json.loads(out)["status"], Path("r.json").read_text()) == (6, "solved", "old")
    assert "r.json: file too large" in err
    assert sorted(os.listdir(folder)) == ["nearest.yaml", "r.json"]


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="only Linux enforces a limit on the address space")
def test_a_lack_of_memory_exits_6(spawn):
    Path("p.yaml").write_text("variables: {x: 9e8}")
    # NumPy is loaded first, since its BLAS reserves memory for each core.
    limit = "import numpy, resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))"
    code, out, err = finish(spawn("solve", "p.yaml", before=limit))
    assert (code, out) == (6, "") and "out of memory" in err


def test_a_bug_is_one_message_unless_debugging(run, monkeypatch):
    monkeypatch.setattr(dcsolve.loader, "load", lambda *arguments, **keywords: 1 / 0)
    done = run("solve", "nearest.yaml")
    assert (done.code, done.out) == (1, "")
    assert "ZeroDivisionError" in done.err and "report" in done.err and "Traceback" not in done.err
    monkeypatch.setenv("DCSOLVE_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        run("solve", "nearest.yaml")
