"""Runs the examples of the README and the manual, each page from top to bottom in a folder of its own.

- A block whose first line is `# NAME.EXT` is saved under that name.
- A `yaml` block with `variables` is a problem, and must be solved.
- `sh` blocks must succeed. A page's `python` blocks share their names.
- In a `console` block, each `$ ` line must print the lines below it: numbers to 1e-4, and `...` for anything.
- `<!-- not run: REASON -->` above a block skips it, and `<!-- needs: MODULE -->` a page where that is missing.
"""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest
import yaml

import dcsolve

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run.*\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def shell(script):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    command = ["bash", "-e", "-o", "pipefail", "-c", script]
    environment = os.environ | {"PATH": path}
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def matches(printed, shown):
    pieces = ("".join(piece.split()) for piece in re.sub(r"(?<=\d)\s+(?=[-\d])", "|", shown).split("..."))
    pattern = ".*".join(f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(piece))) for piece in pieces)
    found = re.fullmatch(pattern, "".join(re.sub(r"(?<=\d)\s+(?=[-\d])", "|", printed).split()))
    wanted = pytest.approx([float(number) for number in NUMBER.findall(shown)], rel=1e-4, abs=1e-4)
    return bool(found) and [float(number) for number in found.groups()] == wanted


def run_example(language, text, names):
    saved = re.match(r"# ([\w-]+\.\w+)\n", text)
    if saved:
        Path(saved[1]).write_text(text, encoding="utf-8")
    if language == "yaml" and re.search("^variables:", text, re.MULTILINE):
        Path("example.yaml").write_text(text, encoding="utf-8")
        assert dcsolve.solve("example.yaml").status == "solved", text
    elif language == "yaml":
        assert yaml.safe_load(text)
    elif language == "python":
        exec(compile(text, "<example>", "exec"), names)
    elif language in ("sh", "bash"):
        done = shell(text)
        assert done.returncode == 0, text + done.stdout
    elif language == "console":
        for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
            printed = shell(command).stdout
            assert matches(printed, shown), f"$ {command}\n{printed}"


@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are written for bash")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for module in re.findall(r"<!-- needs: (\w+) -->", text):
        pytest.importorskip(module)
    shutil.copytree(ROOT / "sample_problems", tmp_path / "sample_problems")
    monkeypatch.chdir(tmp_path)
    for skipped, language, example in BLOCK.findall(text):
        if not skipped:
            run_example(language, example, names)


def test_output_is_compared_by_words_and_numbers():
    assert matches("a: 0.7499999  -2\nb\nc 1e-12\n", "a: 0.75 -2\n...\nc 0\n")
    assert not matches("a: 0.76", "a: 0.75")
    assert not matches("solved", "feasible")
    assert not matches("an error", "")


def anchors(page):
    headings = re.findall("^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub("`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (link, anchor)


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    listed = readme.read_text(encoding="utf-8")
    assert [page.name for page in pages if f"(docs/{page.name})" not in listed] == []
