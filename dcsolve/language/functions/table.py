"""The table of functions.

A function's annotations say what the interpreter must hand it:

    Value     an expression, or dense data         Floats   dense data
    Array     a Value, or sparse data as it is     float    one number
    Items     a list of Arrays                     int      one whole number
    Axis      axes, given by name                  Shape    whole numbers

In a generator, the operands have a first axis that runs over the items. A function that is elementwise, or a reduction
with an `axis`, needs nothing more. Any other takes the keyword `lead`, the number of such axes, or is entered with
`vectorised=False` and is then called for one item at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from inspect import Parameter, signature
from typing import Annotated, Any, TypeVar

Array = Annotated[Any, "a Value, or a SciPy sparse array"]
Items = list[Any]
Implementation = TypeVar("Implementation", bound=Callable[..., Any])


@dataclass(frozen=True)
class Function:
    name: str
    call: Callable[..., Any]
    vectorised: bool

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those that the user gives."""
        return {name: parameter for name, parameter in signature(self.call).parameters.items() if name != "lead"}

    @cached_property
    def takes_lead(self) -> bool:
        return "lead" in signature(self.call).parameters

    @property
    def usage(self) -> str:
        def shown(parameter: Parameter) -> str:
            if parameter.kind is Parameter.VAR_POSITIONAL:
                return "..."
            return parameter.name if parameter.default is Parameter.empty else f"{parameter.name}={parameter.default}"

        return f"{self.name}({', '.join(map(shown, self.parameters.values()))})"


FUNCTIONS: dict[str, Function] = {}


def function(*names: str, vectorised: bool = True) -> Callable[[Implementation], Implementation]:
    """Enter a function under its own name, or under those given."""

    def enter(call: Implementation) -> Implementation:
        for name in names or (call.__name__,):
            FUNCTIONS[name] = Function(name, call, vectorised)
        return call

    return enter
