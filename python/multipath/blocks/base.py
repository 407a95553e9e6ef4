"""What the blocks share: guarded work, queued output, and messages that are neither lost nor piled up."""

import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .faults import Guard
from .messages import from_pmt

PATHS = pmt.intern("paths")
STATUS = pmt.intern("status")
_SYSTEM = pmt.intern("system")

Tags = Sequence[tuple[Any, Any]]  # (key, value) as PMTs

_MOST_QUEUED = 512  # messages that a block may have waiting before its senders pause
_PAUSE = 0.002  # seconds
_FEW_SAMPLES = 2**14
_instances: "weakref.WeakValueDictionary[str, Block]" = weakref.WeakValueDictionary()


class Block(gr.basic_block):
    """Subclasses put what must be fresh in each run into reset()."""

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        name = type(self).__name__
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self.guard = Guard(name)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._handlers: dict[str, tuple[Any, Callable[[list], None]]] = {}
        self._listeners: list[tuple[Block, Any]] = []
        self.started_at = 0.0
        self.input_files: Sequence[Path] = ()  # which no sink may overwrite
        _instances[self.symbol_name()] = self

    @staticmethod
    def instances() -> list["Block"]:
        """All of this module's blocks in the process. GNU Radio gives a block no view of its flowgraph."""
        return list(_instances.values())

    def reaches(self, other: "Block") -> bool:
        """Whether our messages do, directly or through this module's blocks."""
        return any(block is other for block, _ in self._downstream())

    def reset(self) -> None:
        pass

    def start(self) -> bool:
        self.started_at = time.monotonic()
        with self.guard:
            self._listeners = list(self._downstream())
            self.reset()
        return True

    def stop(self) -> bool:
        self._take_messages()
        return True

    def subscribed(self, port: Any) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(port))

    def _downstream(self, depth: int = 0) -> Iterable[tuple["Block", Any]]:
        """The input ports of this module's blocks that our messages reach."""
        ports = self.gateway.message_ports_out()
        for index in range(pmt.length(ports) if depth < 8 else 0):
            subscribers = self.gateway.message_subscribers(pmt.vector_ref(ports, index))
            for target in (pmt.nth(n, subscribers) for n in range(pmt.length(subscribers))):
                name = pmt.symbol_to_string(pmt.car(target))
                if block := next((each for each in self.instances() if each.alias() == name), None):
                    yield block, pmt.cdr(target)
                    yield from block._downstream(depth + 1)

    def must_pause(self) -> bool:
        """Message ports have no back-pressure; this supplies it. Waits a moment before it says yes."""
        behind = any(block.gateway.nmsgs(port) > _MOST_QUEUED for block, port in self._listeners)
        if behind:
            time.sleep(_PAUSE)
        return behind

    def listen(self, port: Any, handler: Callable[[list], None]) -> None:
        """Adds an input port. The handler gets lists of PMTs: all that have come."""
        name = pmt.symbol_to_string(port)
        self.message_port_register_in(port)
        self._handlers[name] = (port, handler)
        # GNU Radio looks handlers up by name.
        setattr(self, f"_on_{name}", lambda message: self._take(port, handler, [message]))
        self.gateway.set_msg_handler_pybind(port, f"_on_{name}")
        self.gateway.set_msg_handler_pybind(_SYSTEM, "_on_system")

    def _take(self, port: Any, handler: Callable[[list], None], messages: list) -> None:
        gateway = self.gateway
        while True:
            messages += [gateway.delete_head_nowait(port) for _ in range(min(gateway.nmsgs(port), 64))]
            if not messages:
                return
            with self.guard:
                handler(messages)
            if len(messages) < 64:
                return
            messages = []

    def _take_messages(self) -> None:
        for port, handler in self._handlers.values():
            self._take(port, handler, [])

    def _on_system(self, message: Any) -> None:
        # The scheduler may see "done" before the last messages, and would then drop them.
        self._take_messages()
        self.gateway.system_handler(message)

    def records_in(self, messages: list) -> list[dict[str, Any]]:
        """The dictionaries in these messages. Anything else is a fault, which costs only that message."""
        records = []
        for message in messages:
            with self.guard:
                if not isinstance(record := from_pmt(message), dict):
                    raise ValueError(f"a message is no dictionary: {pmt.write_string(message)[:60]}")
                records.append(record)
        return records


class StreamBlock(Block):
    """Takes input in take(), and queues any amount of output with emit().

    batch: with it, output buffers hold twice this many items, and an idle block is asked for a forecast
    once instead of a dozen times.
    """

    def __init__(self, in_sig: Any, out_sig: Any, batch: int) -> None:
        super().__init__(in_sig, out_sig)
        self.batch = batch
        self.set_output_multiple(batch)
        self.set_max_noutput_items(batch)
        self._queue: deque[tuple[Sequence[np.ndarray], Tags]] = deque()
        self.outputs = 0  # how many are connected

    def set_max_noutput_items(self, count: int) -> None:
        # Less than the output multiple would leave work() no room at all.
        self.gateway.set_max_noutput_items(max(count, self.batch))

    def start(self) -> bool:
        self._queue.clear()
        self.outputs = self.gateway.detail().noutputs()
        # For a block without outputs the multiple would hold back input instead.
        self.set_output_multiple(self.batch if self.outputs else 1)
        return super().start()

    def take(self, inputs: list[np.ndarray]) -> int:
        """Handles some input, and returns how many items that was."""
        raise NotImplementedError

    def gather(self, samples: int) -> None:
        """Lets input pile up after a call that had few samples. A radio hands over a packet at a time, and a
        call for each would cost more than the work."""
        if samples < _FEW_SAMPLES and not self._queue:
            time.sleep(_PAUSE)

    def emit(self, arrays: Sequence[np.ndarray], tags: Tags = ()) -> None:
        """One array for each output, with tags for their first item. The arrays may be views of the input."""
        if self.outputs and len(arrays[0]):
            self._queue.append((arrays, tags))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue else 1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._queue:
            return self._drain(output_items)
        if self._listeners and self.must_pause():
            return 0
        taken = min(map(len, input_items), default=0)
        with self.guard:
            taken = self.take(input_items)
        produced = self._drain(output_items)
        if self._queue and input_items:  # views of the input end with this call
            self._queue = deque(([array.copy() for array in arrays], tags) for arrays, tags in self._queue)
        self.gateway.consume_each(taken)
        return produced

    def _drain(self, outputs: list[np.ndarray]) -> int:
        queue, position = self._queue, 0
        if not queue:
            return 0
        room, add_tag, written = len(outputs[0]), self.gateway.add_item_tag, self.gateway.nitems_written(0)
        while queue and position < room:
            arrays, tags = queue.popleft()
            count = len(arrays[0])
            if count > room - position:
                count = room - position
                queue.appendleft(([array[count:] for array in arrays], ()))
            for port, output in enumerate(outputs):
                output[position : position + count] = arrays[port][:count]
                for key, value in tags:
                    add_tag(port, written + position, key, value)
            position += count
        return position


class SourceBlock(StreamBlock):
    """A block without stream inputs. It ends once it has set `exhausted` and its queue is empty."""

    def __init__(self, batch: int) -> None:
        super().__init__(None, [np.complex64], batch)
        self.exhausted = False

    def start(self) -> bool:
        self.exhausted = False
        return super().start()

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        faults = self.guard.faults
        if self.exhausted and not self._queue:
            return -1
        produced = super().general_work(input_items, output_items)
        self.exhausted |= self.guard.faults > faults
        return -1 if self.exhausted and not self._queue and not produced else produced
