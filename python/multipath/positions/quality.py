"""Which fixes their own receiver marks as poor, and the tally of those that are dropped."""

import re
from collections import Counter
from dataclasses import dataclass, field

# Phones state the radius that holds 68%. This is that radius at the 12.7 m an axis where a BSM's scale ends.
WORST_ACCURACY_M = 20.0
WORST_HDOP = 10.0  # the same, at 2 m of error in each satellite's range
POOR, UNREACHABLE, MISDATED = "marked as poor", "that no vehicle could reach", "with an absurd time"

_WITHOUT_SATELLITES = ("network", "nlp", "cell", "wifi")
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


@dataclass
class Remarks:
    """What a log's reader has to say besides the fixes.

    notes: warnings for the user. dropped: the number of fixes, by the reason.
    first_bad_time: what is wrong with the first fix that is MISDATED.
    gps_time_column: the name of the column of times, if they may be GPS time as well as UTC.
    """

    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    first_bad_time: str = ""
    gps_time_column: str = ""

    def drop_misdated(self, line: int, error: Exception) -> None:
        self.dropped[MISDATED] += 1
        self.first_bad_time = self.first_bad_time or f"line {line}: {error}"


def _figure(text: str) -> float:
    """The number in a text such as "900 m" or "1,200.5", or else zero."""
    plain = re.sub(r"\s|'|[.,](?=.*[.,]\d)", "", text.lower()).replace(",", ".")
    return float(match[0]) if (match := _NUMBER.search(plain[:40])) else 0.0


def is_marked_poor(accuracy: str = "", hdop: str = "", provider: str = "") -> bool:
    """Takes the texts of a log, which are empty where it does not say."""
    return (
        provider.strip().lower() in _WITHOUT_SATELLITES
        or bool(accuracy and _figure(accuracy[:40]) > WORST_ACCURACY_M)
        or bool(hdop and _figure(hdop[:40]) > WORST_HDOP)
    )


def tally(dropped: Counter[str]) -> str:
    return ", ".join(f"{dropped[why]} {why}" for why in (POOR, UNREACHABLE, MISDATED) if dropped[why])
