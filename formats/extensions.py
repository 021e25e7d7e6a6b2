"""The formats of problem files, and the extensions that name them."""

from dcsolve.formats.errors import InputError, did_you_mean, nearest
from dcsolve.formats.source import extension
from dcsolve.formats.standard import PROGRAM_FORMATS

DOCUMENT_FORMATS = ("yaml", "json", "h5")
FORMATS = (*DOCUMENT_FORMATS, *PROGRAM_FORMATS, "nl")
_SYNONYMS = {"yml": "yaml", "hdf5": "h5", "boxqp": "in", "qubo": "sparse"}


def format_of(path: str) -> str:
    """The format that the extension names. An unknown extension is returned as it is, and a missing one as ""."""
    return _SYNONYMS.get(extension(path), extension(path))


def named_format(name: str) -> str:
    """The format that a value of `--format` names."""
    word = name.lower().lstrip(".")
    if (kind := _SYNONYMS.get(word, word)) in FORMATS:
        return kind
    remedy = did_you_mean(nearest(word, FORMATS)) + f"The formats are {', '.join(FORMATS)}."
    raise InputError(f"there is no format `{name}`", remedy)
