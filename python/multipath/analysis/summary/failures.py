"""Adds up why a run's frames were lost, and how many were won back, for the summary."""

import textwrap
from collections import Counter

from ...phy.failures import CAUSES
from ...records import Record
from ...text import plural


class Failures:
    def __init__(self) -> None:
        self._causes: Counter[str] = Counter()
        self._won = self._fitted = self._named = 0

    def add(self, record: Record) -> None:
        self._won += "recovered" in record
        if "failure" in record:
            self._causes[record["failure"]] += 1
            self._fitted += bool(record["paths"])
            self._named += record["probable_transmitter"] is not None

    def paragraphs(self) -> list[str]:
        said = [f"Decoding again won {plural(self._won, 'frame')}."] * bool(self._won)
        if self._causes:
            causes = ", ".join(f"{CAUSES[cause]} ({count})" for cause, count in self._causes.most_common())
            said.append(
                f"Of {plural(self._causes.total(), 'frame')} with a wrong FCS, {self._fitted} got paths and "
                f"{self._named} a probable sender. Likely causes: {causes}."
            )
        return [textwrap.fill(" ".join(said), 100)] * bool(said)
