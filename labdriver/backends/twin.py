"""The simulated spins behind an emulator."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from labdriver.backends.faults import FaultPlan
from labdriver.errors import InstrumentError
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import evolve
from labdriver.spins.system import SpinSystem
from labdriver.spins.timeline import Timeline

if TYPE_CHECKING:
    from labdriver.spins.state import State

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Twin:
    """Takes what an emulator has decoded and gives the state that it leaves the spins in.

    It knows the spin system, never the scheme or the pulse table. The evolution is worked out
    when the state is first asked for, so an emulator's replies never wait for it.

    Attributes:
        timeline: The shot played last, or None.
        flip_flop: Whether like spins exchanged their states in it.
        rng: The source of shot noise.
        outputs_on: Emulators keep this true while any of their outputs is on.
    """

    def __init__(
        self,
        system: SpinSystem,
        imperfections: Imperfections | None = None,
        *,
        seed: int = 0,
        faults: FaultPlan | None = None,
        spread: Spread = map,
    ) -> None:
        self.system = system
        self.imperfections = imperfections or Imperfections()
        self.faults = faults or FaultPlan()
        self.rng = np.random.default_rng(seed)
        self.timeline: Timeline | None = None
        self.outputs_on = False
        self._seed = seed
        self._spread = spread
        self.flip_flop = False
        self._state: State | None = None
        self._played = threading.Event()

    def reset(self, imperfections: Imperfections, *shot: int) -> None:
        """Forget the last shot. The noise of the next depends only on the seed and `shot`."""
        self._played.clear()
        self.timeline = self._state = None
        self.imperfections = imperfections
        self.rng = np.random.default_rng([self._seed, *shot])

    def play(self, timeline: Timeline, *, flip_flop: bool = False) -> None:
        """Take one shot, from its first sample to the moment of readout."""
        self.timeline, self.flip_flop, self._state = timeline, flip_flop, None
        self._played.set()

    def state(self, timeout: float = 0.0) -> State:
        """The spins at the end of the last shot, which may take `timeout` seconds to come."""
        if not self._played.wait(timeout) or self.timeline is None:
            raise InstrumentError("no readout trigger came: the instrument played no shot")
        if self._state is None:
            self._state = evolve(
                self.system,
                self.timeline,
                imperfections=self.imperfections,
                seed=self._seed,
                flip_flop=self.flip_flop,
                spread=self._spread,
            )
        return self._state
