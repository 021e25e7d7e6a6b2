"""The ten lines that open an .nl file."""

from dataclasses import dataclass

from dcsolve.formats.ampl.discrete import Order
from dcsolve.formats.ampl.records import Options
from dcsolve.formats.limits import Limits
from dcsolve.formats.standard.text import Fault, Records, finite, whole

REWRITE = "Have the modelling system write the file again."
_GIVES_BOUND_TOLERANCE = 3


@dataclass
class Header:
    name: str | None
    options: Options
    objectives: int
    order: Order
    row_entries: int
    objective_entries: int
    defined: int
    arithmetic: int
    """The byte order of a binary file: 1 little-endian, 2 big-endian, 0 that of the reader."""


def lacking(feature: str) -> Fault:
    return Fault(f"{feature} are not supported", "Reformulate the model without them.")


def read_header(records: Records, limits: Limits) -> Header:
    first_line = records.take("its header")
    values, bound_tolerance = _options(first_line)
    name = records.line.partition("# problem")[2].strip() or None
    variables, rows, objectives, _, _, logical = _counts(records, 3, 6)
    if logical:
        raise lacking("logical constraints")
    if not variables:
        raise Fault("the model has no variables", "Leave at least one variable unfixed.")
    for count, what in ((variables, "variables"), (rows, "rows"), (objectives, "objectives")):
        records.expect_lines(count, what)
        limits.check("numbers", count, f"the number of {what}", records.place)
    _counts(records, 2, 6)  # nonlinear and complementarity rows, which the segments show
    _counts(records, 2, 2)  # network rows, which are rows like any other
    in_rows, in_objective, in_both = _counts(records, 3, 3)
    if not in_both <= min(in_rows, in_objective) <= max(in_rows, in_objective) <= variables:
        raise Fault("the counts of nonlinear variables do not fit the number of variables", REWRITE)
    _, functions, arithmetic, _ = _counts(records, 2, 4)
    if functions:
        raise lacking("imported functions")
    binaries, integers, *nonlinear = _counts(records, 5, 5)
    order = Order(variables, in_both, in_rows, in_objective, tuple(nonlinear), binaries, integers)
    row_entries, objective_entries = _counts(records, 2, 2)
    records.expect_lines(row_entries + objective_entries, "linear entries")
    limits.check("numbers", row_entries, "the number of linear entries", records.place)
    _counts(records, 2, 2)  # the lengths of the longest names
    defined = sum(_counts(records, 5, 5))
    records.expect_lines(defined, "defined variables")
    options = Options(values, bound_tolerance, rows, variables, is_binary=first_line[0][0] not in "gG")
    return Header(name, options, objectives, order, row_entries, objective_entries, defined, arithmetic)


def _options(words: list[str]) -> tuple[tuple[int, ...], float | None]:
    if words[0][0] not in "gGbBzZhH":
        raise Fault("this is not an .nl file", "Its first line must start with `g`, or with `b` in the binary form.")
    count, *given = " ".join(words)[1:].split() or ["0"]
    size = whole(count, "the number of options")
    values = tuple(whole(word, "an option") for word in given[:size])
    has_tolerance = values[1:2] == (_GIVES_BOUND_TOLERANCE,)
    if len(given) < size + has_tolerance:
        raise Fault("the first line has fewer options than it counts", REWRITE)
    return values, finite(given[size]) if has_tolerance else None


def _counts(records: Records, least: int, most: int) -> list[int]:
    words = records.take("the end of its header")
    if len(words) < least:
        raise Fault(f"expected {least} counts on this line of the header", REWRITE)
    return [whole(word, "a count") for word in words[:most]] + [0] * (most - len(words))
