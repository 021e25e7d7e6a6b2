"""MPS and QPS files: their layout in lines, fields and sections."""

from collections.abc import Callable

from dcsolve.formats.errors import InputError, Place, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import QuadraticProgram
from dcsolve.formats.standard.mps_sections import MATRIX_SECTIONS, ROW_SECTIONS, UNSUPPORTED_SECTIONS, Sections
from dcsolve.formats.standard.text import Fault, lines, quoted

_SECTIONS = (
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", *ROW_SECTIONS, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *("SOS", "INDICATORS", *MATRIX_SECTIONS),
    *UNSUPPORTED_SECTIONS,
)
_HEADINGS = frozenset(_SECTIONS)
_LONG_HEADINGS = ("NAME", "OBJNAME", "CSECTION", "QSECTION", "QCMATRIX")
_FIXED_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_FIXED_GAPS = (slice(0, 1), slice(3, 4), slice(12, 14), slice(22, 24), slice(36, 39), slice(47, 49), slice(61, 72))


def read_mps(text: str, path: str, limits: Limits) -> QuadraticProgram:
    """Nothing in a file says whether it is free or fixed, so it is read as free MPS, and as fixed if that fails."""
    failures = []
    for fixed in (False, True):
        sections = Sections(Place(path))
        try:
            program = _read(text, sections, fixed)
        except InputError as error:
            failures.append((sections.line_number, error))
        else:
            limits.check("numbers", len(program.linear[2]) + len(program.quadratic[3]), "the matrix", program.place)
            return program
    raise max(failures, key=lambda failure: failure[0])[1]  # the layout that got further is the file's own


def _read(text: str, sections: Sections, fixed: bool) -> QuadraticProgram:
    read_entry: Callable[[list[str]], None] = _outside_sections
    numbered = enumerate(lines(text), 1)
    line = ""
    try:
        for sections.line_number, line in numbered:
            words = line.split()
            if not words or line[0] == "*":
                sections.note_comment(line)
                continue
            if words[0].upper() in _HEADINGS and _is_heading(line, words, sections.current):
                heading = words[0].upper()
                read_entry = sections.open(heading, line.strip()[len(heading) :].strip())
                if heading == "ENDATA":
                    break
                continue
            if len(words) == 1 and not line[0].isspace() and not sections.current.startswith("OBJ"):
                raise _unknown_section(words[0])
            if "$" in line:
                line, words = _without_comment(line, words, sections)
            read_entry(_fixed_fields(line, sections.current) if fixed else words)
        else:
            line = ""
            raise Fault("the file ends without ENDATA", "Check that it was written in full, then end it with ENDATA.")
        program = sections.program()
        for sections.line_number, line in numbered:
            if line[:1].isalpha() and line.split()[0].upper() in _HEADINGS - {"ENDATA"}:
                raise Fault("a section follows ENDATA", "Move it above ENDATA if it belongs to the problem.")
    except Fault as fault:
        raise fault.at(sections.place.path, sections.line_number, line) from None
    return program


def _is_heading(line: str, words: list[str], current: str) -> bool:
    """Rows and columns may bear the names of sections, and not every writer indents entries alone."""
    if len(words) == 1 or not current:
        return True
    heading = words[0].upper()
    if line[0].isspace():
        return current == "NAME" or (len(words) == 2 and heading in ("QSECTION", "QCMATRIX") and current != "RHS")
    return len(words) == 2 or (heading in _LONG_HEADINGS and (heading == words[0] or current != "COLUMNS"))


def _without_comment(line: str, words: list[str], sections: Sections) -> tuple[str, list[str]]:
    """From the third word on, a `$` that starts no known name starts a comment."""
    for position, word in enumerate(words[2:], 2):
        if word[0] == "$" and word not in sections.rows and word not in sections.columns:
            return line[: len(line) - len(line.split(None, position)[-1])], words[:position]
    return line, words


def _fixed_fields(line: str, section: str) -> list[str]:
    """The fields of a line in fixed columns, where a name may hold spaces or be blank."""
    if section.startswith("OBJ") or "'MARKER'" in line:
        return [line.strip()] if section == "OBJNAME" else line.split()[-3:]
    if any(line[gap].strip() for gap in _FIXED_GAPS):
        raise Fault(
            "this line leaves the fixed columns, which the lines above it need",
            "Start its fields in columns 2, 5, 15, 25, 40 and 50, or take the spaces out of all names.",
        )
    fields = [line[field].strip() for field in _FIXED_FIELDS]
    while fields and not fields[-1]:
        fields.pop()
    if not fields or not all(fields[2:]):
        raise Fault("a field of this line is blank", "Start its fields in columns 2, 5, 15, 25, 40 and 50.")
    if section in (*ROW_SECTIONS, "BOUNDS", "INDICATORS") or (section == "SOS" and fields[0]):
        return fields
    if fields[0]:
        raise Fault(f"unexpected {quoted(fields[0])} before the first name", "Start the name in column 5.")
    return fields[1:]


def _outside_sections(words: list[str]) -> None:
    raise Fault(f"expected NAME or ROWS, found {quoted(words[0])}", "Check that this is an MPS file.")


def _unknown_section(word: str) -> Fault:
    guess = nearest(word[:40], _SECTIONS)
    return Fault(f"unknown section {quoted(word)}", f"Did you mean {guess}?" if guess else "Check its spelling.")
