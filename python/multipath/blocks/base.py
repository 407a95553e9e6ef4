"""What all blocks share: guarded work, and messages that are neither lost nor piled up."""

import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from ..records import Record
from .faults import Guard
from .messages import from_pmt, to_pmt

PATHS = pmt.intern("paths")
STATUS = pmt.intern("status")
PAUSE = 0.002  # seconds

_SYSTEM, _HANDED_OVER = pmt.intern("system"), pmt.intern("handed over")
_MOST_WAITING = 512  # records that a block may have waiting before its senders pause
_MOST_AT_ONCE = 64  # messages
_instances: "weakref.WeakValueDictionary[str, Block]" = weakref.WeakValueDictionary()


class Block(gr.basic_block):
    """Subclasses put what must be fresh in each run into reset()."""

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        name = type(self).__name__
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self.guard = Guard(name)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.input_files: Sequence[Path] = ()  # which no sink may overwrite
        self.started_at = 0.0
        self._handlers: dict[Any, Callable[[list], None]] = {}
        self._inbox: deque[Record] | None = None
        self._receivers: dict[Any, list[Block | None]] = {}  # by output port
        self._waiting_on: list[Block] = []
        _instances[self.symbol_name()] = self

    @staticmethod
    def instances() -> list["Block"]:
        """All of this module's blocks in the process. GNU Radio gives a block no view of its flowgraph."""
        return list(_instances.values())

    def reset(self) -> None:
        pass

    def start(self) -> bool:
        self.started_at = time.monotonic()
        with self.guard:
            self._receivers = dict(self._subscribers())
            self._waiting_on = list(self.downstream())
            self.reset()
        return True

    def stop(self) -> bool:
        self._take_messages()
        return True

    def _subscribers(self) -> Iterator[tuple[Any, list["Block | None"]]]:
        """For each output port its receivers; None for one that takes no records from this module
        directly."""
        known = {block.alias(): block for block in self.instances() if block._inbox is not None}
        ports = self.gateway.message_ports_out()
        for port in (pmt.vector_ref(ports, index) for index in range(pmt.length(ports))):
            targets = self.gateway.message_subscribers(port)
            pairs = (pmt.nth(index, targets) for index in range(pmt.length(targets)))
            yield (
                str(port),
                [known.get(str(pmt.car(pair))) if pmt.eq(pmt.cdr(pair), PATHS) else None for pair in pairs],
            )

    def downstream(self, depth: int = 0) -> Iterator["Block"]:
        """This module's blocks that our records reach."""
        for _, receivers in self._subscribers() if depth < 8 else ():
            for block in filter(None, receivers):
                yield block
                yield from block.downstream(depth + 1)

    def subscribed(self, port: Any) -> bool:
        return bool(self._receivers.get(str(port)))

    def must_pause(self) -> bool:
        """Message ports have no back-pressure; this supplies it. Waits a moment before it says yes."""
        for block in self._waiting_on:
            if len(block._inbox or ()) + block.gateway.nmsgs(PATHS) > _MOST_WAITING:
                time.sleep(PAUSE)
                return True
        return False

    def publish(self, port: Any, records: Sequence[Record]) -> None:
        """A message for each record, which must not be changed afterwards.

        Making and reading a record's PMT takes as long as fitting its paths. So where only this module's
        blocks listen, they are handed the records themselves, and one message wakes them.
        """
        receivers = self._receivers.get(str(port), ())
        if not all(receivers):
            for record in records:
                with self.guard:
                    self.gateway.message_port_pub(port, to_pmt(record))
        elif records and receivers:
            for block in receivers:
                block._inbox.extend(records)  # type: ignore[union-attr]
            self.gateway.message_port_pub(port, _HANDED_OVER)

    def listen(self, port: Any, handler: Callable[[list], None]) -> None:
        """Adds an input port. The handler gets lists of PMTs: all that have come."""
        self.message_port_register_in(port)
        self._handlers[str(port)] = handler
        # GNU Radio looks handlers up by name.
        setattr(self, f"_on_{port}", lambda message: self._take(port, [message]))
        self.gateway.set_msg_handler_pybind(port, f"_on_{port}")
        self.gateway.set_msg_handler_pybind(_SYSTEM, "_on_system")

    def listen_for_records(self, handler: Callable[[list[Record]], None]) -> None:
        """Adds the input port `paths`. The handler gets lists of records, and must not change them."""
        inbox = self._inbox = deque()

        def unpack(messages: list) -> None:
            records = self.dictionaries(
                [message for message in messages if not pmt.eq(message, _HANDED_OVER)]
            )
            if records := records + [inbox.popleft() for _ in range(len(inbox))]:
                handler(records)

        self.listen(PATHS, unpack)

    def _take(self, port: Any, messages: list) -> None:
        gateway = self.gateway
        while True:
            messages += [
                gateway.delete_head_nowait(port) for _ in range(min(gateway.nmsgs(port), _MOST_AT_ONCE))
            ]
            with self.guard:
                self._handlers[str(port)](messages)
            if len(messages) < _MOST_AT_ONCE:
                return
            messages = []

    def _take_messages(self) -> None:
        for name in self._handlers:
            self._take(pmt.intern(name), [])

    def _on_system(self, message: Any) -> None:
        # The scheduler may see "done" before the last messages, and would then drop them.
        self._take_messages()
        self.gateway.system_handler(message)

    def dictionaries(self, messages: list) -> list[Record]:
        """Those in these messages. Anything else is a fault, which costs only that message."""
        found = []
        for message in messages:
            with self.guard:
                if not isinstance(value := from_pmt(message), dict):
                    raise ValueError(f"a message is no dictionary: {pmt.write_string(message)[:60]}")
                found.append(value)
        return found
