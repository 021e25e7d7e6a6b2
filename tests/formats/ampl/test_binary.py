"""The binary form must read as its text form does."""

import struct

import numpy as np
import pytest

from dcsolve.formats.errors import InputError
from tests.formats.ampl.test_nl import SAMPLE, read, values


def packed(order="<", letter="b", arithmetic=1):
    """The sample of the text form. A float is a double, an int has four bytes, and a tuple gives its own code."""

    def o(code):
        return b"o", ("h" if letter == "z" else "i", code)

    fields = [
        *(b"S", 0, 1, 8, b"priority", 2, 5, b"S", 5, 1, 5, b"scale", 1, 0.25),
        *(b"V", 3, 1, 0, 0, 2.0, *o(5), b"v", 1, b"n", 2.0, b"V", 4, 0, 0, *o(15), b"v", 3),
        *(b"V", 5, 1, 0, 0, 1.0, b"l", 7, b"C", 0, *o(12), 2, b"v", 0, b"v", 1),
        *(b"C", 1, *o(1), b"v", 3, b"s", ("h", 1)),
        *(b"O", 0, 1, *o(1), *o(11), 3, b"v", 0, b"v", 4, b"v", 5, *o(3), *o(2), b"v", 0, b"v", 1, b"n", 4.0),
        *(b"d", 1, 0, 1.0, b"x", 1, 1, 0.5, b"r", b"0", 1.0, 4.0, b"5", 1, 2, b"b", b"3", b"2", 0.0, b"0", 0.0, 1.0),
        *(b"k", 2, 1, 2, b"J", 0, 3, 0, 0.0, 1, 0.0, 2, 1.0, b"G", 0, 1, 2, 3.0),
    ]
    header = letter + SAMPLE[1 : SAMPLE.index("S0")].replace(" 0 0 0 1\n", f" 0 0 {arithmetic} 1\n")
    coded = [({int: "i", float: "d"}[type(f)], f) if isinstance(f, int | float) else f for f in fields]
    return header.encode() + b"".join(f if isinstance(f, bytes) else struct.pack(order + f[0], f[1]) for f in coded)


@pytest.mark.parametrize("form", [("<", "b", 1), (">", "b", 2), ("=", "b", 0), ("<", "z", 1)])
def test_every_segment(form):
    binary, text = read(packed(*form)), read(SAMPLE)
    assert values(binary, [-2, 3, 1]).tolist() == [2.5, 4, 4]
    for key in ("lower", "upper", "row_lower", "row_upper", "complements", "integer", "start", "maximize", "name"):
        np.testing.assert_array_equal(getattr(binary, key), getattr(text, key))


@pytest.mark.parametrize("raw", [packed(letter="h"), packed(arithmetic=3)], ids=["huge", "not-ieee"])
def test_other_forms_are_refused(raw):
    with pytest.raises(InputError, match="write gSTUB"):
        read(raw)


def test_truncated_files_are_refused():
    raw = packed()
    for end in range(len(raw)):
        with pytest.raises(InputError):
            read(raw[:end])


def test_a_changed_byte_gives_a_record_or_an_error():
    random, raw, refused = np.random.default_rng(0), packed(), 0
    for position in range(len(raw)):
        try:
            read(raw[:position] + random.bytes(1) + raw[position + 1 :])
        except InputError as error:
            refused += bool(error.remedy)
    assert refused > len(raw) / 2
