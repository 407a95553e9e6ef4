"""A channel simulator that applies paths and radio errors to a stream."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..errors import InputError, check_flag, check_whole
from ..phy.rates import check_antennas
from ..records import DEFAULT_CARRIER_HZ
from ..simulation.antennas import Antennas, Branch
from ..simulation.filters import Filter
from ..simulation.measured_stream import MeasuredDrive, MeasuredMultipath
from ..simulation.models import Model, draw_paths, load_model, make_taps
from ..simulation.multipath import Multipath, Path
from ..simulation.radio import Radios, Sender, receive
from .core.base import forgiving
from .core.streams import StreamBlock

_BATCH = 2**15  # samples that are processed in one call


class channel(StreamBlock):
    """Passes a signal of unit power through a multipath channel of unit power, and adds the radios' errors.

    model: a name in simulation.MODELS, a list of taps as (delay_ns, doppler_hz, power_db), a ChannelModel or
        its file, or a MeasuredDrive or a .jsonl file of results.
    antennas: the number of output ports. The antennas are in a line, `antenna_spacing` metres apart, or by
        default half a wavelength at `center_freq`. `branches` says how their receive chains differ.
    angles_deg: each tap's angle of arrival. The model "awgn" is a cable through a splitter.
    errors: any other of the fields of simulation.Radios.

    Tags are not passed on, because a clock offset would move them. The filters look 30 samples ahead, so
    the last 30 samples of a stream do not come out.
    """

    def __init__(
        self,
        model: Model | MeasuredDrive | PathLike = "highway-los",
        sample_rate: float = 10e6,
        fading: bool = False,
        seed: int = 0,
        *,
        antennas: int = 1,
        antenna_spacing: float | None = None,
        center_freq: float = DEFAULT_CARRIER_HZ,
        angles_deg: Sequence[float] | None = None,
        branches: Sequence[Branch] = (),
        **errors: Any,
    ) -> None:
        count = check_antennas(antennas)
        self._antennas = Antennas(count, antenna_spacing, center_freq, branches) if count > 1 else None
        self._radios, self._sample_rate = Radios(**errors, antennas=self._antennas), sample_rate
        self._fading, self._seed = check_flag("fading", fading), check_whole("seed", seed, 0, 2**62)
        self._tapped = [Multipath([], sample_rate) for _ in range(count)]
        self._paths: Sequence[Sequence[Path]] = [[]] * count
        self._drive: MeasuredDrive | None = None
        super().__init__([np.complex64], [np.complex64] * count, _BATCH)
        self.set_model(model, angles_deg)
        self.reset()

    @forgiving
    def set_model(
        self, model: Model | MeasuredDrive | PathLike, angles_deg: Sequence[float] | None = None
    ) -> None:
        """Changes the taps and their angles while running. A measured drive starts from its beginning."""
        if isinstance(model, str | PathLike) and str(model).lower().endswith(".jsonl"):
            model = MeasuredDrive(model)
        if isinstance(model, MeasuredDrive):
            if self._antennas:
                raise InputError("a measured drive is played on one antenna only")
            self._multipaths, self._drive = self._fresh(model), model
            return
        if angles_deg is not None and not len(angles_deg):  # GRC has no None for a list
            angles_deg = None
        paths = draw_paths(load_model(model), np.random.default_rng(self._seed), self._fading, angles_deg)
        line = self._antennas
        each_antenna = [line.paths_at(antenna, paths) for antenna in range(line.count)] if line else [paths]
        for own in each_antenna:  # so that a delay which is too long at one antenna changes none
            Multipath(own, self._sample_rate)
        for multipath, own in zip(self._tapped, each_antenna, strict=True):
            multipath.set_paths(own)
        self._multipaths, self._paths, self._drive = self._tapped, each_antenna, None

    @forgiving
    def set_taps(
        self,
        delays_ns: Sequence[float],
        dopplers_hz: Sequence[float],
        powers_db: Sequence[float],
        angles_deg: Sequence[float] | None = None,
    ) -> None:
        """Like set_model, with a list for each property of the taps."""
        self.set_model(make_taps(delays_ns, dopplers_hz, powers_db), angles_deg)

    @forgiving
    def set_drive(self, results: str | PathLike, transmitter: str = "", keep_power: bool = False) -> None:
        """Like set_model, with the arguments of MeasuredDrive."""
        self.set_model(MeasuredDrive(results, transmitter, check_flag("keep_power", keep_power)))

    def _fresh(self, drive: MeasuredDrive | None) -> Sequence[Multipath | MeasuredMultipath]:
        """Returns a channel for each antenna, at time zero."""
        measured = [MeasuredMultipath(drive, self._sample_rate)] if drive else None  # first, as it may refuse
        self._tapped = [Multipath(paths, self._sample_rate) for paths in self._paths]
        return measured or self._tapped

    @forgiving
    def set_errors(self, **changes: Any) -> None:
        """Changes fields of Radios while running. The filters cannot be changed in this way."""
        self._sender.radios = self._radios = replace(self._radios, **changes)

    def reset(self) -> None:
        self._noise, phase_noise = (np.random.default_rng([self._seed, stream]) for stream in (1, 2))
        self._multipaths = self._fresh(self._drive)
        self._filters = list(map(Filter, self._antennas.filters())) if self._antennas else []
        self._sender = Sender(self._radios, self._sample_rate, phase_noise)

    def take(self, inputs: list[np.ndarray]) -> int:
        samples = inputs[0][:_BATCH]
        sent = self._sender.process(samples)
        arrived = [multipath.process(sent) for multipath in self._multipaths]
        if self._antennas:
            filtered = [own.process(row) for own, row in zip(self._filters, arrived, strict=True)]
            self.emit(list(receive(np.array(filtered), self._radios, self._noise)))
        else:
            self.emit([receive(arrived[0], self._radios, self._noise)])
        return len(samples)
