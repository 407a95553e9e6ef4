"""Everything that reaches into GNU Radio's internals. No other module does, and a test checks that.

This was checked in the source files named below, and run, on GNU Radio 3.10.5.1 (Debian 12) and 3.10.12.0
(Debian 13). Before supporting another version, check that these still hold:

1. A Python block keeps its C++ half in `gateway`, whose methods can be called directly (gr/gateway.py).
2. The scheduler calls `handle_general_work` with a nameless PyCapsule for each buffer (gr/gateway.py).
3. A message handler is looked up by its name on the Python block (gr/bindings/block_gateway_python.cc).
4. A block that has finished posts "done" to the `system` port of its subscribers, and that port's handler
   can be replaced (lib/block.cc).
5. A port's subscribers are a PMT list of pairs (block alias, port) (lib/flat_flowgraph.cc).
6. Every block's start() has returned before any block handles a message or works (lib/tpb_thread_body.cc).
7. unlock() keeps each block's `detail`, while start() makes a new one. Both empty the buffers, drop their
   tags and count items from zero again; neither empties the message queues (lib/flat_flowgraph.cc).
8. `detail.done()` is true once a block with streams has ended by itself (lib/block_executor.cc).
9. A top block keeps its C++ half in `_impl` (gr/top_block.py).
10. start() and stop() are called on the block's own thread (lib/block_executor.cc), and each call into Python
    takes the GIL with pybind11's gil_scoped_acquire (lib/block_gateway_impl.cc).
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

_SYSTEM = pmt.intern("system")

# GNU Radio forwards these through __getattr__, which is too slow for calls that are made for every frame.
_FREQUENT_METHODS = (
    "add_item_tag",
    "consume_each",
    "get_tags_in_range",
    "message_port_pub",
    "nitems_read",
    "nitems_written",
    "nmsgs",
)

_Memory = ctypes.c_char * sys.maxsize
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)

_hold_thread_state = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_release_thread_state = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))


def _view(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    return np.ndarray(count, item, _Memory.from_address(_address(capsule, None)))


def wait_for(graph: gr.top_block) -> None:
    """Waits for the flowgraph to end. Unlike graph.wait(), it starts no thread and leaves Ctrl-C alone."""
    gr.top_block_wait_unlocked(graph._impl)


class RuntimeBlock(gr.basic_block):
    """A Python block with the access to the scheduler that the public interface does not give."""

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        for method in _FREQUENT_METHODS:
            setattr(self, method, getattr(self.gateway, method))
        self.outputs = 0  # the number of connected stream outputs
        self.resumed = False  # whether the latest start() went on with a run, instead of beginning a new one
        self._detail: Any = None
        self._told_done = False
        self._held_states: dict[int, int] = {}  # by thread, what _hold_thread_state returned

    def start(self) -> bool:
        # Python would otherwise make and destroy this thread's state in every call. That unmaps memory, for
        # which the other cores must be interrupted.
        if (thread := threading.get_ident()) not in self._held_states:
            self._held_states[thread] = _hold_thread_state()
        before, detail = self._detail, self.gateway.detail()
        # A block without streams ends when a sender tells it to, and its detail does not record that.
        has_streams = before is not None and before.ninputs() + before.noutputs() > 0
        had_ended = before.done() if has_streams else before is None or self._told_done
        self.resumed = before is detail or not had_ended
        self._detail, self._told_done = detail, False
        self.outputs = detail.noutputs()
        self._input_items = self.in_sig().port_types(detail.ninputs())
        self._output_items = self.out_sig().port_types(self.outputs)
        return True

    def stop(self) -> bool:
        if (held := self._held_states.pop(threading.get_ident(), None)) is not None:
            _release_thread_state(held)
        return True

    def handle_general_work(self, room: int, counts: list[int], inputs: list, outputs: list) -> int:
        # GNU Radio's own version defines a new class for every port in every call, which is slow.
        return self.general_work(
            list(map(_view, inputs, self._input_items, counts)),
            [_view(capsule, item, room) for capsule, item in zip(outputs, self._output_items, strict=True)],
        )

    def limit_output(self, count: int) -> None:
        """GNU Radio's set_max_noutput_items, for a subclass that overrides it."""
        self.gateway.set_max_noutput_items(count)

    def subscribers(self) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        """For each output message port, its name and the (block alias, port name) of each subscriber."""
        ports = self.gateway.message_ports_out()
        for port in (pmt.vector_ref(ports, index) for index in range(pmt.length(ports))):
            targets = self.gateway.message_subscribers(port)
            pairs = (pmt.nth(index, targets) for index in range(pmt.length(targets)))
            yield str(port), [(str(pmt.car(pair)), str(pmt.cdr(pair))) for pair in pairs]

    def handle_port(self, port: Any, handler: Callable[[Any], None]) -> None:
        """Like set_msg_handler, but the handler may be any callable, and before_done() is called too."""
        setattr(self, f"_on_{port}", handler)
        self.gateway.set_msg_handler_pybind(port, f"_on_{port}")
        self.gateway.set_msg_handler_pybind(_SYSTEM, "_on_system")

    def waiting_messages(self, port: Any, most: int) -> list:
        """Takes up to this many messages out of a port's queue."""
        take = self.gateway.delete_head_nowait
        return [take(port) for _ in range(min(self.nmsgs(port), most))]

    def before_done(self) -> None:
        """Called when a sender has finished, before the scheduler learns of it and ends this block."""

    def _on_system(self, message: Any) -> None:
        self._told_done = True
        self.before_done()
        self.gateway.system_handler(message)
