"""The base class of all blocks. It guards against exceptions, and neither loses nor piles up messages."""

import functools
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from ...records import Record
from .faults import Guard
from .messages import record_from_pmt, to_pmt
from .origins import Stamp
from .runtime import RuntimeBlock

PATHS = pmt.intern("paths")
STATUS = pmt.intern("status")
PAUSE = 0.001  # seconds to sleep when a block cannot go on; short against the 3 ms from frame to message

_HANDED_OVER = pmt.intern("handed over")  # the message that says that there are records in the inbox
_MOST_WAITING = 512  # records that a block may have waiting before its senders pause
_MOST_AT_ONCE = 64  # messages that a handler gets in one call, which bounds the memory that they take
_LONGEST_CHAIN = 8  # of message connections that is followed, so that a loop in the flowgraph ends
_instances: "weakref.WeakValueDictionary[str, Block]" = weakref.WeakValueDictionary()


def forgiving(setter: Callable[..., None]) -> Callable[..., None]:
    """For a block's setter, which must change nothing if it raises. Once the block has been started, a bad
    value gives only a warning, since it may come from a slider, and PyQt aborts if a slot raises."""

    @functools.wraps(setter)
    def set_or_warn(block: "Block", *values: Any, **named: Any) -> None:
        try:
            setter(block, *values, **named)
        except (ValueError, TypeError) as error:
            if not block.has_started:
                raise
            block.guard.warn(f"{error}; the old value stays")

    return set_or_warn


class Block(RuntimeBlock):
    """GNU Radio calls start() both for a new run and after an interruption, and this tells the two apart.

    An interruption is lock() and unlock(), or stop() and start() before the stream has ended. Subclasses
    implement reset() for a new run, and resume() if an interruption needs more than keeping their state.
    """

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        name = type(self).__name__
        super().__init__(name, in_sig, out_sig)
        self.guard = Guard(name)
        self.has_started = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.input_files: Sequence[Path] = ()  # the files that this block reads, which no sink may overwrite
        self.output_files: Sequence[Path] = ()
        self.stamp: Stamp | None = None  # in a block whose settings belong in the provenance
        self._handlers: dict[Any, Callable[[list], None]] = {}
        self._inbox: deque[Record] | None = None  # only in a block that listens for records
        self._receivers: dict[Any, list[Block | None]] = {}  # by output port
        self._waiting_on: list[Block] = []
        _instances[self.symbol_name()] = self

    @staticmethod
    def instances() -> list["Block"]:
        """All of this module's blocks in the process. GNU Radio gives a block no view of its flowgraph."""
        return list(_instances.values())

    def reset(self) -> None:
        """Makes the state fresh for a new run."""

    def resume(self) -> None:
        """Goes on after an interruption, in which GNU Radio dropped whatever its buffers held."""

    def start(self) -> bool:
        super().start()
        self.has_started = True
        with self.guard:
            self._receivers = dict(self._find_receivers())
            self._waiting_on = list(self.downstream())
            if self.resumed:
                self.resume()
            else:
                self.reset()
        return True

    def stop(self) -> bool:
        self._take_messages()
        return super().stop()

    def before_done(self) -> None:
        # The scheduler may see "done" before the last messages, and would then drop them.
        self._take_messages()

    def _find_receivers(self) -> Iterator[tuple[str, list["Block | None"]]]:
        """The receivers of each output port. None stands for one that needs real PMT messages."""
        known = {(block.alias(), str(PATHS)): block for block in self.instances() if block._inbox is not None}
        for port, subscribers in self.subscribers():
            yield port, [known.get(subscriber) for subscriber in subscribers]

    def downstream(self, depth: int = 0) -> Iterator["Block"]:
        """The blocks of this module that this block's records reach, directly or through each other."""
        for _, receivers in self._find_receivers() if depth < _LONGEST_CHAIN else ():
            for block in filter(None, receivers):
                yield block
                yield from block.downstream(depth + 1)

    def sender(self) -> "Block | None":
        """The block of this module that sends its frames or records straight to this one, if there is one."""
        for block in self.instances():
            if any(self in receivers for _, receivers in block._find_receivers()):
                return block
        return None

    def latest_origin(self) -> int | None:
        """The origin that a record would have if it left this block now. It describes a file without any."""
        sender = self.sender()
        upstream = sender.latest_origin() if sender else None
        return self.stamp.after(upstream) if self.stamp else upstream

    def subscribed(self, port: Any) -> bool:
        return bool(self._receivers.get(str(port)))

    def must_pause(self) -> bool:
        """Whether too many records wait downstream. This is the back-pressure that message ports lack.

        It sleeps for a moment before it says yes, so that the caller does not spin.
        """
        for block in self._waiting_on:
            if len(block._inbox or ()) + block.nmsgs(PATHS) > _MOST_WAITING:
                time.sleep(PAUSE)
                return True
        return False

    def publish(self, port: Any, records: Sequence[Record]) -> None:
        """Sends each record as a message. The caller must not change the records afterwards.

        Converting a record to PMT and back takes as long as fitting its paths. So if only this module's
        blocks listen, the records go straight into their inboxes, and a single message wakes them.
        """
        receivers = self._receivers.get(str(port), ())
        if not all(receivers):
            for record in records:
                with self.guard:
                    self.message_port_pub(port, to_pmt(record))
        elif records and receivers:
            for block in receivers:
                block._inbox.extend(records)  # type: ignore[union-attr]
            self.message_port_pub(port, _HANDED_OVER)

    def listen(self, port: Any, handler: Callable[[list], None]) -> None:
        """Adds an input port. The handler is called with a list of the PMT messages that have arrived."""
        self.message_port_register_in(port)
        self._handlers[str(port)], block = self.weakly(handler), weakref.proxy(self)
        self.handle_port(port, lambda message: block._take(port, [message]))

    def listen_for_records(self, handler: Callable[[list[Record]], None]) -> None:
        """Adds the input port `paths`. The handler gets lists of records, and must not change them."""
        inbox = self._inbox = deque()
        guard, handler = self.guard, self.weakly(handler)  # unpack() must not hold the block

        def unpack(messages: list) -> None:
            records: list[Record] = []
            for message in messages:
                if pmt.eq(message, _HANDED_OVER):
                    records += [inbox.popleft() for _ in range(len(inbox))]
                else:
                    with guard:  # a bad message must not cost the others
                        records.append(record_from_pmt(message))
            if records:
                handler(records)

        self.listen(PATHS, unpack)

    def _take(self, port: Any, messages: list) -> None:
        """Hands these messages to the port's handler, and then all that wait behind them."""
        while True:
            messages += self.waiting_messages(port, _MOST_AT_ONCE)
            with self.guard:
                self._handlers[str(port)](messages)
            if len(messages) < _MOST_AT_ONCE:
                return
            messages = []

    def _take_messages(self) -> None:
        for name in self._handlers:
            self._take(pmt.intern(name), [])
