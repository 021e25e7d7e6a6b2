"""Readers and writers of standard problem files."""

from importlib import import_module
from typing import TYPE_CHECKING

from dcsolve.formats.limits import Limits

if TYPE_CHECKING:  # `--help` lists the formats, and must not import NumPy
    from dcsolve.formats.records import QuadraticProgram

# For each format, the module and the name of its reader: a function of (text, path, limits).
_READERS = {
    "mps": ("mps", "read_mps"),
    "qps": ("mps", "read_mps"),
    "lp": ("lp", "read_lp"),
    "qplib": ("qplib", "read_qplib"),
    "in": ("unit_box", "read_boxqp"),
    "sparse": ("unit_box", "read_qubo"),
    "maxcut": ("unit_box", "read_maxcut"),
}
PROGRAM_FORMATS = tuple(_READERS)


def read_program(raw: bytes, path: str, kind: str, limits: Limits) -> "QuadraticProgram":
    """Read the unzipped content of a file of one of the `PROGRAM_FORMATS`. `path` only names it in errors."""
    from dcsolve.formats.standard.text import text_of

    module, function = _READERS[kind]
    reader = getattr(import_module(f"{__name__}.{module}"), function)
    return reader(text_of(raw, path), path, limits)
