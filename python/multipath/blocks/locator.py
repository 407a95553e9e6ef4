"""Adds the positions of sender and receiver, their distance and their closing speed."""

from ..errors import check_flag
from ..io.results import Provenance, provenance_of
from ..positions import Locator
from ..positions.sources import Gps, SenderGps
from ..positions.track import DEFAULT_GAP_S
from ..records import Record
from .core.base import PATHS, Block
from .core.origins import Stamp


class locator(Block):
    """Takes records on `paths`, adds the positions, and sends them on. The arguments are those of Locator.

    The sender's position is read from `psdu`, so the sounder needs psdu=True. This block takes the PSDU out
    again, unless it has psdu=True as well.
    """

    def __init__(
        self,
        positions: bool = True,
        gps: Gps | None = None,
        *,
        sender_gps: SenderGps | None = None,
        gps_offset: float = 0.0,
        gps_gap: float = DEFAULT_GAP_S,
        psdu: bool = False,
    ) -> None:
        positions, psdu = check_flag("positions", positions), check_flag("psdu", psdu)
        super().__init__()
        self._locator = Locator(
            positions,
            gps,
            sender_gps=sender_gps,
            gps_offset=gps_offset,
            gps_gap=gps_gap,
            psdu=psdu,
            warn=self.guard.warn,
        )
        self.input_files = self._locator.files
        self.stamp: Stamp = Stamp(self.provenance())
        self.listen_for_records(self._locate)
        self.message_port_register_out(PATHS)

    def provenance(self) -> Provenance:
        return provenance_of(self._locator.settings)

    def reset(self) -> None:
        self._locator.reset()
        self._locator.open()

    def resume(self) -> None:
        self._locator.open()

    def stop(self) -> bool:
        super().stop()
        with self.guard:
            self._locator.close()
        return True

    def _locate(self, records: list[Record]) -> None:
        located = []
        for record in records:
            with self.guard:
                origin = self.stamp.after(record.get("origin"))
                located.append(self._locator.locate(record) | {"origin": origin})
        self.publish(PATHS, located)
