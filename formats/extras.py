"""The optional libraries, and the one message for a missing one."""

import shlex
import sys
from importlib.util import find_spec

from dcsolve.formats.errors import InputError, Place

EXTRAS = {
    "matplotlib": "plot",
    "dask": "cluster",
    "distributed": "cluster",
    "openpyxl": "excel",
    "pyarrow": "parquet",
}
"""For each library, the extra of dcsolve that installs it."""


def require_extra(library: str, place: Place | None = None) -> None:
    if find_spec(library) is None:
        raise missing_extra(library, place)


def missing_extra(library: str, place: Place | None = None) -> InputError:
    python = shlex.quote(sys.executable)
    # The environments that uv makes have no pip.
    command = (
        f"{python} -m pip install {library}" if find_spec("pip") else f"uv pip install {library} --python {python}"
    )
    cause = f"this needs {library}, of the extra dcsolve[{EXTRAS[library]}], which is not installed"
    return InputError(cause, f"Install it with: {command}", place)
