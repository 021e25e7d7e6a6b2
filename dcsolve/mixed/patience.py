"""How long a search over choices goes on without a gain."""

import numpy as np

from dcsolve.mixed.incumbent import GAP
from dcsolve.mixed.state import SearchState

NARROWER = 0.6
"""A bound that leaves at most this part of the gap counts as a gain."""
PER_GAIN, LATENESS, SLIGHT_LATENESS = 4_000, 2.5, 0.5
"""The work that may pass without a gain grows by PER_GAIN with each gain, and by LATENESS times the work before it.

SLIGHT_LATENESS is for a first point within EARLY work, and for a bound that splitting raised: neither shows that better
points are hard to find.
"""
EARLY = 25_000
NEAR, NEAR_PATIENCE = 5e-3, 2
"""Masters that need no splitting often close a gap below NEAR, and then get NEAR_PATIENCE times the work."""


class Patience:
    def __init__(self, state: SearchState, least: float) -> None:
        self.state, self.least, self._gains = state, least, 0
        self._began, self._end = state.work, state.work + least
        self._value, self._gap = state.incumbent.value, np.inf

    def has_gained(self) -> bool:
        """Whether the point or the bound has gained since the last call. A gain extends the patience."""
        incumbent, work = self.state.incumbent, self.state.work
        gap = incumbent.value - incumbent.bound
        is_better = incumbent.value < self._value - GAP * abs(incumbent.value)
        if is_gain := is_better or gap < NARROWER * self._gap < np.inf:
            is_slight = self._value == np.inf and work - self._began < EARLY if is_better else self.state.is_loose
            lateness = (SLIGHT_LATENESS if is_slight else LATENESS) * (work - self._began)
            self._end = max(self._end, work + self.least + self._gains * PER_GAIN + lateness)
            self._gains += is_better
        self._value, self._gap = incumbent.value, self._gap if self._gap < np.inf and not is_gain else gap
        return bool(is_gain)

    @property
    def is_spent(self) -> bool:
        incumbent = self.state.incumbent
        is_near = not self.state.is_loose and incumbent.value - incumbent.bound <= NEAR * abs(incumbent.value)
        return self.state.work - self._began >= (self._end - self._began) * (NEAR_PATIENCE if is_near else 1)
