"""A channel simulator that applies paths and radio errors to a stream."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import check_whole
from ..simulation.models import Tap, draw_paths
from ..simulation.multipath import Multipath
from ..simulation.radio import Radios, Sender, receive
from .streams import StreamBlock

_BATCH = 2**15  # samples that are processed in one call


class channel(StreamBlock):
    """Passes a signal of unit power through a multipath channel of unit power, and adds the radios' errors.

    model: a name in simulation.MODELS, or a list of taps as (delay_ns, doppler_hz, power_db).
    errors: any of the fields of simulation.Radios.

    Tags are not passed on, because a clock offset would move them. The filters look 30 samples ahead, so
    the last 30 samples of a stream do not come out.
    """

    def __init__(
        self,
        model: str | Sequence[Tap] = "highway-los",
        sample_rate: float = 10e6,
        fading: bool = False,
        seed: int = 0,
        **errors: Any,
    ) -> None:
        self._radios, self._sample_rate = Radios(**errors), sample_rate
        self._fading, self._seed = fading, check_whole("seed", seed, 0, 2**62)
        self._multipath = Multipath([], sample_rate)
        self.set_model(model)
        super().__init__([np.complex64], [np.complex64], _BATCH)
        self.reset()

    def set_model(self, model: str | Sequence[Tap]) -> None:
        paths = draw_paths(model, np.random.default_rng(self._seed), self._fading)
        self._multipath.set_paths(paths)
        self._paths = paths

    def set_errors(self, **changes: Any) -> None:
        """Changes fields of Radios while running. The filters cannot be changed in this way."""
        self._sender.radios = self._radios = replace(self._radios, **changes)

    def reset(self) -> None:
        self._noise, phase_noise = (np.random.default_rng([self._seed, stream]) for stream in (1, 2))
        self._multipath = Multipath(self._paths, self._sample_rate)
        self._sender = Sender(self._radios, self._sample_rate, phase_noise)

    def take(self, inputs: list[np.ndarray]) -> int:
        samples = inputs[0][:_BATCH]
        self.emit(
            [receive(self._multipath.process(self._sender.process(samples)), self._radios, self._noise)]
        )
        return len(samples)
