"""Witnesses as JSON values. Rows and pieces go by the user's names, never by their places in an array."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.cover import Cover, Leaf, Rejected, Tree
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.graph import Call, Site, Variable
from dcsolve.checker.linearisation import Linearisation, Shifted
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import reverse

VERSION = 2
KINDS = {
    "violated": "violation",
    "b-stationary": "cover",
    "not-stationary": "direction",
    "critical": "tuple",
    "undecided": "estimate",
}


def write_vector(statement: Statement, vector: Floats) -> dict[str, Any]:
    """The nonzeros of a vector over the inputs: for each variable, their row-major places and their values."""
    written = {}
    for variable, span in statement.spans.items():
        if len(entries := np.flatnonzero(vector[span])):
            written[variable.name] = {"entries": entries.tolist(), "values": vector[span][entries].tolist()}
    return written


def read_vector(statement: Statement, written: dict[str, Any]) -> Floats:
    vector, spans = np.zeros(statement.size), {variable.name: span for variable, span in statement.spans.items()}
    for name, part in written.items():
        own, entries = vector[spans[name]], np.array(part["entries"])
        if len(entries) != len(part["values"]) or entries.dtype.kind != "i" or (entries < 0).any():
            raise Rejected(f"the witness has a malformed vector for {name}")
        own[entries] = _numbers(part["values"])
    return vector


def _numbers(values: list[Any]) -> Floats:
    numbers = np.array(values)
    if numbers.ndim != 1 or numbers.dtype.kind not in "if" or not np.isfinite(numbers).all():
        raise Rejected("the witness holds something else in place of a finite number")
    return numbers.astype(float)


def write_arguments(shifted: Shifted, wanted: Mapping[Call, Mask]) -> list[list[Any]]:
    """For each call `[row, at, part, entries, values]`, its arguments laid end to end. Null stands for all entries."""
    written = []
    for node, mask in wanted.items():
        if mask.any():
            entries = None if mask.all() else np.flatnonzero(mask).tolist()
            values = (np.concatenate(shifted[node])[mask] + 0.0).tolist()
            written.append([node.site.row, node.site.at, node.site.part, entries, values])
    return written


def read_arguments(evaluation: Evaluation, written: list[list[Any]]) -> Shifted:
    """Raises `Rejected` unless each is within its allowance of the argument at the point."""
    shifted = {}
    for row, at, part, entries, values in written:
        if (node := evaluation.statement.sites.get(Site(row, at, part))) is None or node.function.is_piecewise_affine:
            raise Rejected(f"the witness names a smooth function in {row} that the problem does not have")
        true = np.concatenate([evaluation.value_of(argument) for argument in node.arguments])
        stored, places = true.copy(), np.arange(len(true)) if entries is None else np.array(entries, np.intp)
        stored[places] = _numbers(values).reshape(places.shape)
        if not (np.abs(stored - true) <= np.concatenate(evaluation.allowances[node]))[places].all():
            raise Rejected(f"the witness moves the argument of {node.site.text} by more than rounding")
        shifted[node] = np.split(stored, np.cumsum([argument.size for argument in node.arguments[:-1]], dtype=int))
    return shifted


def read_outputs(statement: Statement, rows: list[list[Any]]) -> Indices:
    """The outputs that entries `[name, link, entry, weight]` name."""
    outputs = []
    for name, link, entry, _ in rows:
        if entry not in range(len(span := statement.link_spans.get((name, link), ()))):
            raise Rejected(f"the witness names a row of {name} that the problem does not have")
        outputs.append(span[entry])
    return np.array(outputs, np.intp)


class Names:
    """Translates between the rows of a local model's matrix and their names."""

    def __init__(self, local: Linearisation) -> None:
        self.local = local

    def write_pieces(self, pieces: Indices) -> list[list[Any]]:
        """Each piece as `[row, at, part, element, piece]`."""
        local, names = self.local, list[list[Any]]([[]] * len(pieces))
        for node, span in local.spans.items():
            if len(own := np.flatnonzero((pieces >= span.pieces.start) & (pieces < span.pieces.stop))):
                segments, site = local.segments_of(node)[pieces[own] - span.pieces.start], node.site
                for index, segment, place in np.array([own, segments, local.place[pieces[own]]]).T.tolist():
                    names[index] = [site.row, site.at, site.part, segment, place]
        return names

    @cached_property
    def _pieces(self) -> dict[tuple[Any, ...], int]:
        return {tuple(name): piece for piece, name in enumerate(self.write_pieces(np.arange(len(self.local.owner))))}

    def read_piece(self, name: list[Any]) -> int:
        if (piece := self._pieces.get(tuple(name))) is None:
            raise Rejected(f"the witness names a piece in {name[0]} that is not tied at this point")
        return piece

    def write_leaf(self, leaf: Leaf) -> dict[str, Any]:
        local, is_row = self.local, leaf.rows < self.local.rows
        rows = local.statement.row_keys(local.outputs[leaf.rows[is_row]]) if is_row.any() else []
        pieces = self.write_pieces(leaf.rows[~is_row] - local.rows)
        return {
            "rows": [[*name, weight] for name, weight in zip(rows, leaf.weights[is_row].tolist(), strict=True)],
            "pieces": [[*name, weight] for name, weight in zip(pieces, leaf.weights[~is_row].tolist(), strict=True)],
        }

    def read_leaf(self, written: dict[str, Any]) -> Leaf:
        local = self.local
        outputs = read_outputs(local.statement, written["rows"])
        if len(slack := np.setdiff1d(outputs, local.outputs)):
            raise Rejected(f"{local.statement.row_label(slack[0])} has a multiplier, but is not active")
        pieces = np.array([local.rows + self.read_piece(entry[:-1]) for entry in written["pieces"]], np.intp)
        weights = _numbers([entry[-1] for entry in (*written["rows"], *written["pieces"])])
        return Leaf(np.concatenate([np.searchsorted(local.outputs, outputs), pieces]), weights)

    def write_weights(self, weights: Floats) -> dict[str, Any]:
        rows = np.flatnonzero(weights[1:]) + 1
        return self.write_leaf(Leaf(rows, weights[rows]))

    def read_weights(self, written: dict[str, Any]) -> Floats:
        return self.read_leaf(written).added_to(np.eye(1, self.local.matrix.shape[0])[0])

    def write_arguments(self, weights: Floats, lists_all: bool) -> list[list[Any]]:
        """The arguments that were shifted.

        With `lists_all`, also every computed one that enters the weighted gradient.
        """
        local, wanted = self.local, {}
        inner = {  # the sweep need not pass through the data to the variables
            node: [edge for edge in edges if not isinstance(edge[0], Variable)]
            for node, edges in local.derivatives.bounds.items()
        }
        adjoints = reverse(inner, local.seeds(weights)) if lists_all else {}
        for node, arguments in local.derivatives.arguments.items():
            if node.function.is_piecewise_affine or not (lists_all or node in local.shifted):
                continue
            masks = [a != local.evaluation.value_of(one) for a, one in zip(arguments, node.arguments, strict=True)]
            for mask, reads, argument in zip(masks, node.function.pattern(), node.arguments, strict=True):
                if lists_all and not isinstance(argument, Variable):
                    reads.add_transposed(used := np.zeros(argument.size), adjoints[node])
                    mask |= used != 0
            wanted[node] = np.concatenate(masks)
        return write_arguments(local.derivatives.arguments, wanted)

    def write_tree(self, tree: Tree) -> list[dict[str, Any]]:
        return [
            self.write_leaf(node) if isinstance(node, Leaf) else {"split": self.write_pieces(np.array([node]))[0]}
            for node in tree
        ]

    def read_cover(self, witness: dict[str, Any]) -> Cover:
        trees: list[Tree] = [
            [self.read_piece(node["split"]) if "split" in node else self.read_leaf(node) for node in tree]
            for tree in witness.get("trees", [])
        ]
        return Cover(self.read_weights(witness["weights"]), trees)
