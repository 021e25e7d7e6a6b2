"""Bytes to text, in whichever encoding an editor or a spreadsheet saved them."""

import re

from dcsolve.formats.errors import InputError, Place

# Latin-1 has the five bytes that Windows-1252 lacks.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "iso-8859-1")
_CONTROL_BYTE = re.compile(rb"[\0-\x08\x0e-\x1f]")
_OPENING_FENCE = re.compile(r"\s*+```[\w ]*+\n")
_DOS_END_OF_FILE = "\x1a"


def decode(raw: bytes, place: Place) -> str:
    """The text of a file, with no byte-order mark and with `\\n` ending each line."""
    import chardet

    found = chardet.detect(raw, include_encodings=ENCODINGS, max_bytes=len(raw) + 1, no_match_encoding="iso-8859-1")
    if found["encoding"] is None:
        raise _not_text(raw, place)
    try:
        text = with_line_feeds(raw.decode(found["encoding"]))
    except UnicodeDecodeError as error:
        place = Place(place.path, error.object.count(b"\n", 0, error.start) + 1)
        raise InputError(f"the text is not valid {error.encoding.upper()}", "Save it again as UTF-8.", place) from None
    if "\0" in text:
        raise _not_text(raw, place)
    return text.replace("\ufeff", "").rstrip(_DOS_END_OF_FILE)


def with_line_feeds(text: str) -> str:
    """The text with `\\n` in place of any other line end."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def without_fence(text: str) -> str:
    """A text that was copied from Markdown, with blank lines in place of the code fence around it."""
    opening = _OPENING_FENCE.match(text)
    if opening is None or not text.rstrip().endswith("\n```"):
        return text
    return "\n" * opening[0].count("\n") + text[opening.end() :].rstrip().removesuffix("```")


def _not_text(raw: bytes, place: Place) -> InputError:
    control = _CONTROL_BYTE.search(raw)
    line = raw.count(b"\n", 0, control.start() if control else 0) + 1
    shown = f" (the control character U+{control[0][0]:04X})" if control else ""
    remedy = "Check that its extension names its format. If it is text, correct this line and save it as UTF-8."
    return InputError(f"the file holds binary data{shown}, not text", remedy, Place(place.path, line))
