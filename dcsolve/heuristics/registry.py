"""Every heuristic."""

from numpy.random import Generator

from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.moves.batched_multistart import BatchedMultistart
from dcsolve.heuristics.moves.batched_splitting import BatchedSplitting
from dcsolve.heuristics.moves.continuation import Continuation
from dcsolve.heuristics.moves.counted_expressions import CountedExpressions
from dcsolve.heuristics.moves.exchange_binaries import ExchangeBinaries
from dcsolve.heuristics.moves.exchange_zeros import ExchangeZeros
from dcsolve.heuristics.moves.other_pieces import OtherPieces
from dcsolve.heuristics.moves.perturb_all import PerturbAll
from dcsolve.heuristics.moves.quadratic_walks import QuadraticWalks
from dcsolve.heuristics.moves.redraw_some import RedrawSome
from dcsolve.heuristics.moves.relax_binaries import RelaxBinaries
from dcsolve.heuristics.moves.relocate_rows import RelocateRows
from dcsolve.heuristics.moves.reroute_path import ReroutePath
from dcsolve.heuristics.moves.restart import Restart
from dcsolve.heuristics.moves.reweight_rows import ReweightRows
from dcsolve.heuristics.moves.support_swaps import SupportSwaps
from dcsolve.heuristics.search import Search
from dcsolve.methods.outcome import Outcome

HEURISTICS: tuple[type[Heuristic], ...] = (
    QuadraticWalks,
    SupportSwaps,
    CountedExpressions,
    ExchangeBinaries,
    RelaxBinaries,
    ExchangeZeros,
    BatchedSplitting,
    Continuation,
    BatchedMultistart,
    ReroutePath,
    RelocateRows,
    OtherPieces,
    Restart,
    RedrawSome,
    PerturbAll,
    ReweightRows,
)
"""The more special a heuristic, the earlier it stands. Openings run in this order."""


def heuristics_for(search: Search) -> list[Heuristic]:
    return [kind(search) for kind in HEURISTICS]


def new_start(heuristics: list[Heuristic], first: Outcome, random: Generator) -> Outcome:
    """A new start, by the first heuristic that can make one. `restart` always can."""
    return next(found for heuristic in heuristics if (found := heuristic.start(first, random)))
