"""The names of a problem."""

from dataclasses import dataclass, field

import numpy as np

from dcsolve.checker.graph import Formula, Variable
from dcsolve.formats.errors import InputError, nearest
from dcsolve.language import affine
from dcsolve.language.affine import Value
from dcsolve.language.complex_values import Complex
from dcsolve.language.functions import FUNCTIONS
from dcsolve.language.functions.data import CONSTANTS
from dcsolve.language.memo import Memo
from dcsolve.language.operands import Operand


@dataclass
class Namespace:
    values: dict[str, Operand] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    sections: dict[str, str] = field(default_factory=dict)
    """Where the problem declares each name, including those that are yet to come."""
    memo: Memo = field(default_factory=Memo)

    def add(self, name: str, operand: Operand) -> None:
        self.values[name] = operand
        self.memo.write(("name", name), operand)

    def add_variable(self, variable: Variable) -> None:
        self.variables[variable.name] = variable
        self.add(variable.name, self.memo.step(variable, lambda: _operand_of(variable)))

    def find(self, name: str) -> Operand:
        if name in self.values:
            return self.memo.read(("name", name))
        if name in CONSTANTS:
            return Operand(np.array(CONSTANTS[name]))
        if name in self.sections:
            raise InputError(
                f"`{name}`, of `{self.sections[name]}`, is not known yet",
                "An entry may use only those before it: first data, then variables, then definitions.",
            )
        if name.lower() == "nan":
            raise InputError("NaN is not allowed", "Replace it with a number.")
        meant = nearest(name, [*self.values, *CONSTANTS])
        if name in FUNCTIONS:
            remedy = f"If the function is meant, call it: {FUNCTIONS[name].usage}."
        elif meant:
            remedy = f"Did you mean `{meant}`?"
        else:
            remedy = f"Declare it under data or variables, or run over it with `for {name} in range(n)`."
        raise InputError(f"the name `{name}` is unknown", remedy)


def _operand_of(variable: Variable) -> Operand:
    value: Value | Complex = Formula(variable.shape, variable)
    if variable.is_complex:
        value = Complex(*(affine.take(affine.of_node(variable), variable.entries[..., k]) for k in (0, 1)))
    elif variable.is_symmetric:
        value = affine.take(affine.of_node(variable), variable.entries)
    return Operand(value)
