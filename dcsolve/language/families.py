"""What is made of the items of a generator: a sum, an array, or the parts of a stack."""

from math import prod

import numpy as np

from dcsolve.formats.errors import InputError
from dcsolve.language import affine, operators
from dcsolve.language.affine import Value
from dcsolve.language.complex_values import by_parts
from dcsolve.language.generators import Block
from dcsolve.language.operands import Operand, Ragged, checked, joint_layout, rearranged


@by_parts
def total(blocks: list[Block[Operand]], outer: int | None) -> Operand:
    """The items added up, as by Python's `sum`."""
    if not blocks:
        return Operand(np.zeros(()))
    sums = []
    for block in blocks:
        items = block.result.spread(block.count)
        if block.owners is None:
            sums.append(Operand(checked(affine.total(items, 0), [items])))
        else:
            sums.append(Operand(checked(affine.sum_groups(items, block.owners, outer or 0), [items]), True))
    return operators.add(sums, joint_layout(sums))


@by_parts
def array(blocks: list[Block[Operand]], outer: int | None) -> Operand:
    """The items along a new first axis."""
    if not blocks:
        return Operand(np.zeros(0))
    shape = blocks[0].result.shape
    for block in blocks:
        if block.result.shape != shape:
            raise InputError(
                f"the items of this generator have the shapes {shape} and {block.result.shape}",
                "Give them one shape, or join them with hstack.",
            )
    parts = [_by_owner(block, outer) for block in blocks]
    if len(parts) == 1:
        return parts[0]
    return rearranged(lambda own: Operand(affine.concatenate([affine.as_value(one.value) for one in own])), parts)


def _by_owner(block: Block[Operand], outer: int | None) -> Operand:
    """The items of a block, grouped by the item of the enclosing generator that they belong to."""
    if block.owners is None or outer is None:
        return rearranged(lambda own: Operand(own[0].spread(block.count)), [block.result])
    counts = np.bincount(block.owners, minlength=outer)
    if (counts != counts[0]).any():
        raise Ragged
    shape = outer, block.count // outer, *block.result.shape
    return rearranged(lambda own: Operand(affine.reshape(own[0].spread(block.count), shape), True), [block.result])


@by_parts
def stacked(blocks: list[Block[Operand]], outer: int | None, name: str) -> list[Operand]:
    """The items of each block, joined as by `hstack` or `vstack`."""
    return [joined(_by_owner(block, outer), name) for block in blocks]


@by_parts
def joined(items: Operand, name: str) -> Operand:
    """`hstack` or `vstack` of what lies along the first axis."""
    return rearranged(lambda own: _joined(own[0], name), [items])


def _joined(items: Operand, name: str) -> Operand:
    value: Value = affine.as_value(items.value)
    lead = int(items.varying)
    count, *shape = items.shape
    if name == "vstack":
        shape = [1] * (2 - len(shape)) + shape
        shape[0] *= count
    elif len(shape) < 2:
        shape = [count * prod(shape)]
    else:
        value = affine.transpose(value, [*range(lead), lead + 1, lead, *range(lead + 2, len(value.shape))])
        shape[1] *= count
    return Operand(affine.reshape(value, (*value.shape[:lead], *shape)), items.varying)
