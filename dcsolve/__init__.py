"""A solver for constrained difference-of-convex programs, with certificates that anyone can recheck."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcsolve.version import __version__

# Where git checks symbolic links out as plain files, the linked packages are found in the checkout.
if not os.path.isdir(os.path.join(__path__[0], "formats")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from dcsolve.api import certify, path, solve, verify
    from dcsolve.expression.problem import Problem
    from dcsolve.formats.errors import InputError
    from dcsolve.loader import load
    from dcsolve.result import Result

__all__ = ["InputError", "Problem", "Result", "__version__", "certify", "load", "path", "solve", "verify"]

# Each name is imported when first used, so that the command line starts without NumPy.
_HOMES = {
    "InputError": "formats.errors",
    "Problem": "expression.problem",
    "Result": "result",
    "certify": "api",
    "load": "loader",
    "path": "api",
    "solve": "api",
    "verify": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dcsolve' has no attribute {name!r}")
    return getattr(import_module(f"dcsolve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
