import pytest

from dcsolve.formats.document import read_document
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.plain_yaml import parse_plain_yaml
from dcsolve.formats.text import decode

PLACE = Place("t")
BODY = "1.5,2\n" * 30


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((f"λ,€\n{BODY}", code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("€,naïve’s\n", "cp1252"),
        ("1,é", "cp1252"),
        ("a\x81,a\x8d\n", "latin-1"),
        ("ID3,BM\n1,2\n", "ascii"),
        ("", "ascii"),
        pytest.param(BODY * 3000 + "é\n", "cp1252", id="late"),
    ],
)
def test_the_text_is_what_was_saved(text, encoding):
    assert decode(text.replace("\n", "\r\n").encode(encoding), PLACE) == text


def test_the_end_mark_of_dos_is_trimmed():
    assert decode(f"{BODY}\x1a".encode(), PLACE) == BODY


def test_a_comment_in_a_foreign_encoding_does_no_harm():
    assert parse_plain_yaml(decode("# 温度、気圧\na: 1\n".encode("cp932"), PLACE), "t", Limits()) == {"a": 1}


@pytest.mark.parametrize("raw", [b"a\nb\0" + BODY.encode(), b"a\n\0\1\2\3\xff" * 9], ids=["nul", "binary"])
def test_a_refusal_names_its_line(raw):
    with pytest.raises(InputError, match=r"line 2: .*not text"):
        decode(raw, PLACE)


@pytest.mark.parametrize("kind", ["yaml", "json"])
def test_a_code_fence_is_skipped_and_keeps_the_line_numbers(kind):
    document = read_document(f'\n```{kind}\n{{"minimize": "x"}}\n```\n'.encode(), "p", kind, Limits())
    assert (document.objective.value, document.objective.place.line) == ("x", 3)
