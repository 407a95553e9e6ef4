"""pcap with radiotap headers, for Wireshark. Paths have no place in it."""

import json
import struct

from ...phy.rates import DATA_BITS, SYMBOL_SAMPLES
from ...records import Record
from ..kinds import PCAP
from .writer import Provenance, Writer

_NANOSECOND_MAGIC, _LINK_RADIOTAP = 0xA1B23C4D, 127
_TSFT, _FLAGS, _RATE, _CHANNEL, _DB_SIGNAL, _DB_NOISE, _VENDOR, _MORE = 0, 1, 2, 3, 12, 13, 30, 31
_HAS_FCS, _BAD_FCS = 0x10, 0x40
_OFDM, _BAND_2GHZ, _BAND_5GHZ = 0x40, 0x80, 0x100
_NARROW = {10e6: 0x4000, 5e6: 0x8000}  # half and quarter rate
_LOCAL_OUI = b"\x02\x4d\x50"
_LONGEST_NOTE = 60000


class PcapWriter(Writer):
    """A packet carries the provenance as JSON, in a radiotap vendor namespace."""

    kind = PCAP
    needs_psdu = True

    def preamble(self) -> bytes:
        return struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 2**18, _LINK_RADIOTAP)

    def _radiotap(self, record: Record, provenance: Provenance | None) -> bytes:
        bandwidth, megahertz = self.options.bandwidth, round((record.get("center_freq_hz") or 0) / 1e6)
        megahertz = megahertz if 0 < megahertz < 2**16 else 0
        band = _BAND_5GHZ if megahertz > 3000 else _BAND_2GHZ if megahertz else 0
        # Fields follow in order of their bits, each aligned to its size. TSFT marks the end of the PHY
        # header.
        fields = {
            _TSFT: struct.pack("<Q", round((record["time_s"] + 5 * SYMBOL_SAMPLES / bandwidth) * 1e6)),
            _FLAGS: bytes([_HAS_FCS | (0 if record["fcs_ok"] else _BAD_FCS)]),
            _RATE: bytes([round(DATA_BITS[record["mcs"]] * bandwidth / SYMBOL_SAMPLES / 500e3)]),
            _CHANNEL: struct.pack("<HH", megahertz, _OFDM | band | _NARROW.get(bandwidth, 0)),
            _DB_SIGNAL: bytes([min(max(round(record["snr_db"]), 0), 255)]),
            _DB_NOISE: b"\0",
        }
        present = [sum(1 << bit for bit in fields)]
        body = b"".join(fields.values())
        if provenance:
            note = json.dumps(provenance).encode()[:_LONGEST_NOTE]
            present = [present[0] | 1 << _VENDOR | 1 << _MORE, 0, 0]  # the last word pads TSFT
            body += _LOCAL_OUI + struct.pack("<BH", 0, len(note)) + note
        return struct.pack(f"<BBH{len(present)}I", 0, 0, 4 + 4 * len(present) + len(body), *present) + body

    def encode(self, record: Record, provenance: Provenance | None) -> bytes:
        if record.get("psdu") is None:
            raise ValueError(
                "pcap needs each frame's PSDU; switch on the estimator's or sounder's psdu option"
            )
        header, psdu = self._radiotap(record, provenance), bytes(record["psdu"])
        utc = record.get("utc")
        seconds, fraction = divmod(utc if utc is not None and 0 <= utc < 2**32 else record["time_s"], 1)
        sizes = len(header) + len(psdu), len(header) + record["length"]
        return (
            struct.pack("<IIII", int(seconds), min(round(fraction * 1e9), 10**9 - 1), *sizes) + header + psdu
        )
