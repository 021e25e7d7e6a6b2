import csv
import gzip
import io
import json
from contextlib import closing
from pathlib import Path

import pytest

from dcsolve.batch.runner import Tally
from dcsolve.cli.batch_progress import progress_line
from dcsolve.cli.main import main
from dcsolve.formats.batch_file import open_output
from dcsolve.formats.errors import InputError


def line(id, status="solved", path="p.yaml", index=0, objective=None, name=None, **overrides):
    result = {"id": id, "name": name, "problem": {"path": path, "set": overrides}, "status": status}
    return json.dumps(result | {"objective": objective, "task": {"index": index}}).encode() + b"\n"


def resumed():
    return closing(open_output("out.jsonl", resume=True, force=False, warn=pytest.fail))


def report(capsys, *words):
    assert main(["report", *words]) == 0
    return capsys.readouterr()


def table(capsys, *paths):
    return list(csv.DictReader(io.StringIO(report(capsys, "--csv", *paths).out)))


def test_a_file_cut_at_any_byte_keeps_its_whole_lines():
    first, second, added = line("a"), line("b"), line("c")
    for size in range(len(first + second) + 1):
        Path("out.jsonl").write_bytes((first + second)[:size])
        with resumed() as output:
            list(output.earlier())
            output.append(added)
        whole = first * (size >= len(first) - 1) + second * (size >= len(first + second) - 1)
        assert Path("out.jsonl").read_bytes() == whole + added


def test_zeros_from_a_power_cut_are_dropped():
    Path("out.jsonl").write_bytes(line("a") + bytes(4096))
    with resumed() as output:
        assert len(list(output.earlier())) == 1
    assert Path("out.jsonl").read_bytes() == line("a")


def test_damage_in_the_middle_is_named_and_nothing_is_cut():
    content = line("a") + line("b")[:30] + b"\n" + line("c")
    Path("out.jsonl").write_bytes(content)
    with resumed() as output, pytest.raises(InputError, match="line 2: this line is damaged"):
        list(output.earlier())
    assert Path("out.jsonl").read_bytes() == content


@pytest.mark.parametrize("between", [b"", b"\r", b","])
def test_results_on_one_line_are_not_taken_for_a_torn_one(between):
    content = line("a").strip() + between + line("b")
    Path("out.jsonl").write_bytes(content)
    with resumed() as output, pytest.raises(InputError, match="line 1: more follows"):
        list(output.earlier())
    assert Path("out.jsonl").read_bytes() == content


@pytest.mark.parametrize("flags", [(True, False), (False, True), (False, False)])
def test_a_second_writer_is_refused_before_it_changes_anything(flags):
    with resumed() as output:
        output.append(line("a"))
        with pytest.raises(InputError, match="another batch is writing"):
            open_output("out.jsonl", resume=flags[0], force=flags[1], warn=pytest.fail)
    assert Path("out.jsonl").read_bytes() == line("a")


def test_tidying_drops_replaced_lines_and_no_result():
    kept = line("old", path="edited") + line("new", path="edited") + line("bad", "error", path="still bad")
    Path("out.jsonl").write_bytes(line("a", "feasible") + line("typo", "error", path="mended") + kept)
    later = line("a") + line("fixed", path="mended")
    with resumed() as output:
        list(output.earlier())
        output.append(later)
        output.tidy()
    assert [path.read_bytes() for path in Path().iterdir()] == [kept + later]


def test_a_report_has_the_last_line_of_each_task_in_order(capsys):
    Path("0").write_bytes(line("c", index=2, objective=-1.5, K=100) + line("a", "error", K=9) + line("d")[:20])
    Path("1").write_bytes(line("b", "feasible", index=1, objective=20.0, K=10) + line("a", objective=3.25, K=9))
    shown = report(capsys, "0", "1")
    assert shown.out == (
        "path      K  status    termination  objective  seconds\n"
        "p.yaml    9  solved              -       3.25        -\n"
        "p.yaml   10  feasible            -         20        -\n"
        "p.yaml  100  solved              -       -1.5        -\n"
        "\n3 tasks: 2 solved, 1 feasible\n"
    )
    assert "0, line 3 is cut short" in shown.err


@pytest.mark.parametrize("name", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "\t=1", " =1", '=A1,"x"\n=2'])
def test_formulas_stay_text_and_negative_numbers_stay_numbers(capsys, name):
    Path("0").write_bytes(line("a", name=name, path=name, objective=-0.1 - 0.2, K=name))
    (row,) = table(capsys, "0")
    assert row["name"] == row["path"] == row["K"] == "'" + name
    assert float(row["objective"]) == -0.1 - 0.2


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress,
        lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n\r\n"),
        lambda raw: raw.decode().encode("utf-16"),
        lambda raw: "\n".join(json.dumps(json.loads(one), indent=2) for one in raw.splitlines()).encode(),
    ],
)
def test_a_report_reads_files_as_other_tools_save_them(capsys, saved):
    Path("0").write_bytes(saved(line("a", objective=1.5) + line("b", objective=2.5)))
    assert [row["objective"] for row in table(capsys, "0")] == ["1.5", "2.5"]


@pytest.mark.parametrize("content", [bytes(701), b"{" + bytes(701)], ids=["zeros", "a brace and zeros"])
def test_a_report_leaves_out_a_first_line_that_a_power_cut_left_as_zeros(capsys, content):
    Path("0").write_bytes(line("a"))
    Path("1").write_bytes(content)
    shown = report(capsys, "0", "1")
    assert "1 task" in shown.out and "cut short" in shown.err


@pytest.mark.parametrize("content", [b"name: x\n", b"[1, 2]\n", b'{"variables": ["x"]}', b"\x1f\x8bxx", b"\x89HDF\r\n"])
def test_a_report_refuses_other_files(capsys, content):
    Path("0").write_bytes(content)
    assert main(["report", "0"]) == 2
    assert capsys.readouterr().out == ""


def test_the_time_left_comes_from_the_tasks_of_this_run():
    tally = Tally(100, kept=40)
    tally.statuses.update(solved=49, error=1)
    assert progress_line(tally, 60) == "[##########----------] 50/100  0:05:00 left  49 solved, 1 error"
