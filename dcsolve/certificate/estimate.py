"""A solver's multipliers, in the terms of the model as it was written."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.kinks import Kink
from dcsolve.checker.graph import Call, Site
from dcsolve.checker.linearisation import Linearisation, kink_of

if TYPE_CHECKING:
    from dcsolve.tape.multipliers import MultiplierEstimate
    from dcsolve.tape.program import Program


@dataclass
class Multipliers:
    outputs: Floats
    """A multiplier for each output of the statement. The objective's is 1."""
    pieces: dict[Call, Floats] = field(default_factory=dict)
    """For kinks: the Lagrangian's derivative in each piece, a row for each segment."""
    subgradients: dict[Site, Floats] = field(default_factory=dict)

    @classmethod
    def of_solver(cls, program: "Program", multiplier_estimate: "MultiplierEstimate") -> "Multipliers":
        """The solver has the user's rows in the same order. Domains and kinks are matched by name and size."""
        statement = program.problem.statement
        own = 1 + sum(rows.formula.size for rows in statement.constraints)
        found = cls(np.append(multiplier_estimate.weights[:own], np.zeros(statement.outputs - own)))
        found.subgradients = multiplier_estimate.subgradients
        if statement.outputs > own:
            domains = {
                (row.name, row.expression.size): span for row, span in program.constraint_spans() if row.implicit
            }
            for rows, span in statement.row_spans():
                if rows.implicit and (key := (rows.name, rows.formula.size)) in domains:
                    found.outputs[span] = multiplier_estimate.weights[domains[key]]
        for number, table in multiplier_estimate.pieces.items():
            stage = program.tape.stages[number]
            for site, first in stage.sites:
                if (node := statement.sites.get(site)) and isinstance(kink := node.function, Kink):
                    own_table = table.reshape(stage.operation.size, -1)[first : first + node.size]
                    if own_table.shape == (node.size, kink.width):
                        found.pieces[node] = own_table
        return found

    @classmethod
    def of_weights(cls, local: Linearisation, weights: Floats) -> "Multipliers":
        found = cls(local.by_output(weights))
        found.subgradients = {node.site: matrix for node, matrix in local.derivatives.subgradients.items()}
        for node, span in local.spans.items():
            table = found.pieces[node] = np.zeros((node.size, kink_of(node).width))
            table[local.segments_of(node), local.place[span.pieces]] = weights[local.rows :][span.pieces]
        return found

    def weights(self, local: Linearisation) -> Floats:
        """A weight for each row of a linearisation's matrix."""
        outputs = np.pad(self.outputs, (0, max(local.statement.outputs - len(self.outputs), 0)))  # the rows of cusps
        weights = np.append(outputs[local.outputs], np.zeros(len(local.owner)))
        for node, span in local.spans.items():
            if node in self.pieces:
                places = local.segments_of(node), local.place[span.pieces]
                weights[local.rows :][span.pieces] = self.pieces[node][places]
        weights[0] = 1.0
        return np.where(np.isfinite(weights), weights, 0.0)
