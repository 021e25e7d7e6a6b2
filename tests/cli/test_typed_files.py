"""Files as people type and save them, through the whole command. Each answer is worked out by hand."""

from pathlib import Path

import pytest

LINE_FIT = "data: {T: t.csv}\nvariables: {slope: {}}\nminimize: sum_squares(slope * T[:, 0] - T[:, 1])"
MPS = (
    "NAME\nOBJSENSE MAX\nROWS\n N yield\n L land\nCOLUMNS\n corn yield {} land 4d0\nRHS\n b land 2D2 yield -1\nENDATA\n"
)


def solved(run, files):
    for name, text in files.items():
        Path(name).write_bytes(text.encode())
    return run("solve", next(iter(files)))


@pytest.mark.parametrize(
    ("files", "objective"),
    [
        (
            {"p.yaml": "data: {u: 2e-2, v: -.25, w: 012}\nvariables: {t: {lower: -inf}}\nminimize: t^2 + u + v + w"},
            11.77,
        ),
        ({"p.yaml": "data: {off: 3}\nvariables: {yes: {upper: -off}}\nminimize: yes^2"}, 9),
        ({"p.yaml": "variables: {v: 2}\nminimize: 5*v[0] - 12*v[1]\nsubject_to: [norm(v, 2) <= 2]"}, -26),
        ({"p.yaml": "variables: {v: 4}\nminimize: sum_squares(v + 2)\nsubject_to:\n- v[0: 3] >= 0"}, 12),
        ({"P.YAML": "\ufeffVariables: {t: {}}\r\nMaximise: 1 − (2 × t)²\r\nS.T.:\r\n  - t ≥ 2\r\n"}, -15),
        ({"p.yaml": "variables: {t: {lower: 0, upper: 2}}\nminimize: -t^2 / 2"}, -2),
        ({"p.yaml": LINE_FIT, "t.csv": "\ufeffVersuch 3\r\n\r\nWeg;Größe\r\n1,0;0,5\r\n-1,0;2,5\r\n;\r\n"}, 4.5),
        ({"p.mps": MPS.format("3.0D0")}, 151),
        ({"p.lp": "MINIMIZE\n -1e1a+[2a^2+4b*b]/2\nsuch that\n r: a+b=>8\nEnd\n"}, -19),
    ],
)
def test_a_file_means_what_its_author_meant(run, files, objective):
    done = solved(run, files)
    assert (done.code, done.json["objective"]) == (0, pytest.approx(objective))
    assert run("verify", next(iter(files)), "-", stdin=done.out).code == 0


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"p.yaml": LINE_FIT, "t.csv": "time,height\n1,2\n2,4\n3,\n"}, ["t.csv, line 4", "height"]),
        ({"p.yaml": "variables: {v: [3, 1]}\nminimize: norm1(v - [1, 2, 3])"}, ["line 2", "(3, 1)", "(3,)"]),
        ({"p.yaml": "variables: {t: {}}\noptions:\n  strats: 5"}, ["line 3", "`starts`"]),
        ({"p.yaml": "variables: {t: {}}\nminimize: t^2\nminimize: t^4"}, ["line 3", "repeated"]),
        ({"p.yaml": "variables: {v: 2}\nminimize: norm_1(v)"}, ["line 2", "norm1", "^"]),
        ({"p.yaml": "variables: {t: {}}\nminimize: t + open('made', 'w').write('1')"}, ["p.yaml, line 2"]),
        ({"p.yaml": "variables: {t: {}}\nsubject_to: [t < 1]"}, ["line 2", "<="]),
        ({"p.mps": MPS.format("three")}, ["line 7", "three"]),
    ],
)
def test_a_mistake_is_named_with_its_place(run, files, words):
    assert solved(run, files).refuses(*words)
    assert not Path("made").exists()


def test_points_and_batch_files_as_they_are_pasted(run):
    assert run("certify", "nearest.yaml", "-", stdin="```yaml\nx: [3, -1, 0]\n```\n").json["objective"] == 0.25
    Path("x.json").write_text('{"x": [3, -1, 0],\n}')
    assert run("certify", "nearest.yaml", "x.json").refuses("x.json, line", "comma")
    Path("all.json").write_text('[\n{"status": "solved"}\n]')
    assert run("report", "all.json").refuses("JSON array")
