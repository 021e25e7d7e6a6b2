import io
import itertools
import random
from pathlib import Path

import h5py
import pytest

from dcsolve.batch.paths import problem_paths
from dcsolve.batch.shards import Shard, parse_shard
from dcsolve.batch.sweeps import parse_sweep
from dcsolve.batch.tasks import Plan
from dcsolve.cli.main import main
from dcsolve.formats.errors import InputError
from tests.batch.running import write_problem


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10, 20", "10 20"),
        ("1:4", "1 2 3 4"),
        ("3:1", "3 2 1"),
        ("10:35:10", "10 20 30"),
        ("0.1:0.3:0.1", "0.1 0.2 0.3"),
        ("1:-1:-1,7", "1 0 -1 7"),
        ("1e-2:1e1:x10", "0.01 0.1 1 10"),
        ("8:1:x0.5", "8 4 2 1"),
        ("5:5", "5"),
        ("[1,2],max(3,4)", "[1,2] max(3,4)"),
        ("a.h5:/A,b.npz:1", "a.h5:/A b.npz:1"),
    ],
)
def test_sweeps(text, values):
    assert parse_sweep(f"K={text}").values == tuple(values.split())


@pytest.mark.parametrize(
    "text",
    "K K= =1 K=1,,2 K=1:5:0 K=1:5:-1 K=0:8:x2 K=1:8:x1 K=1:8:x0.5 K=1..5 K=1: K=1:2:3:4 K=0:0.1:1 K=1:1e30".split(),  # noqa: SIM905
)
def test_bad_sweeps_are_refused(text):
    with pytest.raises(InputError):
        parse_sweep(text)


def test_shards_share_out_the_product_and_keep_chains_whole():
    generator = random.Random(0)
    for _ in range(100):
        paths, first, last = (list(range(generator.randint(1, 4))) for _ in range(3))
        count, warm = generator.randint(1, 7), generator.random() < 0.5
        found = {}
        for index in range(count):
            plan = Plan(paths, sweeps={"a": first, "options.seed": last}, warm=warm, shard=Shard(index, count))
            chains = [list(chain) for chain in plan.chains()]
            assert plan.count() == sum(map(len, chains))
            assert not warm or all([task.options["seed"] for task in chain] == last for chain in chains)
            for task in itertools.chain(*chains):
                assert task.index not in found
                found[task.index] = task.path, task.overrides["a"], task.options["seed"]
        assert found == dict(enumerate(itertools.product(paths, first, last)))


def in_array(monkeypatch, **numbers):
    for name, number in numbers.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(number))


def test_an_array_of_one_task(monkeypatch):
    for number in (0, 1):
        in_array(monkeypatch, ID=number, MIN=number, MAX=number, COUNT=1, STEP=1)
        assert parse_shard("auto") == Shard(0, 1)
    in_array(monkeypatch, ID=2, MIN=2, MAX=2)
    with pytest.raises(InputError, match="auto/N"):
        parse_shard("auto")
    assert parse_shard("auto/16") == Shard(2, 16)


def test_the_place_in_an_array(monkeypatch):
    in_array(monkeypatch, ID=1, MIN=1, MAX=4, COUNT=4, STEP=1)
    assert (parse_shard("auto"), parse_shard("auto/16")) == (Shard(0, 4), Shard(1, 16))
    in_array(monkeypatch, ID=20, MIN=10, MAX=25, COUNT=4, STEP=5)
    assert parse_shard("auto") == Shard(2, 4)
    in_array(monkeypatch, ID=4, MIN=1, MAX=7, COUNT=3, STEP=1)  # what SLURM sets for --array=1,4,7
    with pytest.raises(InputError, match="one range, not a list"):
        parse_shard("auto")


def test_folders_give_their_problems_and_nothing_else():
    for name in ["p/b.yaml", "p/sub/a.MPS.gz", "p/data.csv", "p/.hidden.yaml", "p/.git/c.json", "p/out-3.json"]:
        write_problem(name)
    with h5py.File("p/data.h5", "w"), h5py.File("p/whole.h5", "w") as whole:
        whole.attrs["problem"] = "variables: [x]"
    assert problem_paths(["p/", "./p/b.yaml"], "p/out-{shard}.json") == ["p/b.yaml", "p/sub/a.MPS.gz", "p/whole.h5"]


@pytest.mark.parametrize(
    "listed", [b"b c.yaml\na.yaml", b"./a.yaml\0b c.yaml\0", '\ufeffa.yaml \r\n\r\n"b c.yaml"\r\n'.encode("utf-16-le")]
)
def test_a_list_on_stdin(monkeypatch, listed):
    write_problem("a.yaml")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(listed)))
    assert problem_paths(["-"], None) == ["a.yaml", "b c.yaml"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.yaml", "no such file"),
        ("empty", "no problem files"),
        ("p.yaml --shard 2/2", "no shard 2"),
        ("p.yaml --shard auto", "SLURM_ARRAY_TASK_ID"),
        ("p.yaml --jobs 0", "jobs"),
        ("p.yaml --memory-limit 500", "with a unit"),
        ("p.yaml --warm-start", "needs a sweep"),
        ("p.yaml --sweep a=1,2 --set a=3", "also given"),
        ("p.yaml --sweep options.methd=pm", "`method`"),
        ("p.yaml --sweep options.seed=1,-1", "`-1`"),
        ("p.yaml --start absent.json", "absent.json"),
        ("p.yaml --format xml", "no format"),
        ("p.yaml --resume", "-o FILE"),
        ("p.yaml -o out --resume --force", "only one"),
        ("p.yaml -o out.gz", "gzipped"),
        ("p.yaml -o empty", "folder"),
        ("p.yaml -o absent/out", "cannot write"),
        ("p.yaml -o p.yaml --force", "overwrite"),
        ("p.yaml -o notes.txt", "--resume"),
        ("p.yaml -o notes.txt --resume", "not a result"),
    ],
)
def test_a_bad_command_changes_no_file(capsys, words, cause):
    write_problem("p.yaml")
    Path("notes.txt").write_text("precious")
    Path("empty").mkdir()
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert main(["batch", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before
