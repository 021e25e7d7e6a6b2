"""The binary form of an .nl file, which has the records of the text form after the same ten lines of header."""

import struct
from collections.abc import Iterator

from dcsolve.formats.ampl.header import REWRITE, Header, lacking, read_header
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.standard.text import Fault, Records, text_of

_HEADER_LINES = 10
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
# What follows each letter, in the codes of `struct`.
_FIELDS = {"n": "d", "s": "h", "l": "i", "v": "i", "r": "", "b": "", "V": "iii"}
_FIELDS |= dict.fromkeys("CxdkK", "i") | dict.fromkeys("OJGS", "ii")
_LIMIT_FIELDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}
_COUNTED_OPERATORS = {11, 12, 54, 59, 60, 61, 64, 70, 71, 74, 75}
_REAL_SUFFIX = 4


def is_binary(raw: bytes) -> bool:
    return raw[:1].lower() in (b"b", b"z", b"h") and raw[1:2].isdigit()


def as_text(raw: bytes, path: str, limits: Limits) -> str:
    """The same file in text form. The header is kept as it is, with the first letter of the binary form."""
    *first_lines, body = raw.split(b"\n", _HEADER_LINES)
    opening = text_of(b"\n".join(first_lines or [body]), path) + "\n"
    records = Records(opening, path, unread_lines=len(body))
    try:
        header = read_header(records, limits)
    except Fault as fault:
        raise records.locate(fault) from None
    if opening[0] in "hH" or header.arithmetic not in _BYTE_ORDERS:
        remedy = "Write the text form. In AMPL, that is `write gSTUB;`."
        raise InputError("this kind of binary .nl file is not supported", remedy, Place(path, 1))
    stream = _Stream(body, _BYTE_ORDERS[header.arithmetic])
    try:
        return opening + "".join(f"{line}\n" for line in _lines(stream, header, "h" if opening[0] in "zZ" else "i"))
    except Fault as fault:
        cause, remedy = fault.args
        raise InputError(f"{cause}, at byte {len(raw) - len(body) + stream.position}", remedy, Place(path)) from None


class _Stream:
    def __init__(self, body: bytes, order: str) -> None:
        self.body, self.order, self.position = body, order, 0

    def take(self, fields: str) -> tuple:
        try:
            values = struct.unpack_from(self.order + fields, self.body, self.position)
        except struct.error:
            raise Fault("the file ends in the middle of a record", "Check that it was written in full.") from None
        self.position += struct.calcsize(self.order + fields)
        return values

    def letter(self) -> str:
        return chr(self.take("B")[0])

    def words(self, fields: str) -> str:
        return " ".join(map(repr, self.take(fields)))

    def name(self) -> str:
        (raw,) = self.take(f"{self.take('I')[0]}s")
        return "".join(letter if letter.isalnum() else "_" for letter in raw.decode(errors="replace"))


def _lines(stream: _Stream, header: Header, opcode: str) -> Iterator[str]:
    while stream.position < len(stream.body):
        letter = stream.letter()
        if letter == "o":
            (operator,) = stream.take(opcode)
            yield f"o{operator}"
            if operator in _COUNTED_OPERATORS:
                yield stream.words("i")
        elif letter in _FIELDS:
            values = stream.take(_FIELDS[letter])
            yield letter + " ".join(map(repr, values)) + (f" {stream.name()}" if letter == "S" else "")
            yield from _entries(stream, header, letter, values)
        elif letter in "FfL":
            raise lacking("logical constraints" if letter == "L" else "imported functions")
        else:
            raise Fault("expected the start of a record", f"{REWRITE} Copy it as a binary file, not as text.")


def _entries(stream: _Stream, header: Header, letter: str, values: tuple) -> Iterator[str]:
    """The lines with no letter that follow a segment's first."""
    if letter in "rb":
        for _ in range(header.options.rows if letter == "r" else header.options.variables):
            if (kind := stream.letter()) not in _LIMIT_FIELDS:
                raise Fault("expected a kind of limit from 0 to 5", REWRITE)
            yield f"{kind} {stream.words(_LIMIT_FIELDS[kind])}"
    elif letter in "kK":
        yield from (stream.words("i") for _ in range(values[0]))
    elif letter in "xdJGVS":
        fields = "ii" if letter == "S" and not values[0] & _REAL_SUFFIX else "id"
        yield from (stream.words(fields) for _ in range(values[0 if letter in "xd" else 1]))
