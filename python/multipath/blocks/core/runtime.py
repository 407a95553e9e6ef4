"""Everything that reaches into GNU Radio's internals. No other module does, and a test checks that.

This was checked in the source files named below, and run, on GNU Radio 3.10.5.1 (Debian 12) and 3.10.12.0
(Debian 13); from 11 on, it was run only on the first. Before supporting another version, check that these
still hold:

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
    takes the GIL with pybind11's gil_scoped_acquire (gr/bindings/block_gateway_python.cc).
11. The C++ half does not keep the Python block alive (gr/bindings/block_gateway.h).
12. connect() and msg_connect() call to_basic_block() from a function `wrapped`, whose variables hold the
    flowgraph and the endpoints (gr/hier_block2.py).
13. A message connection to a hierarchical block's own port makes its C++ half own itself, and
    disconnect_all() leaves message connections (lib/hier_block2_detail.cc, lib/flowgraph.cc).
14. Subscriptions outlive their flowgraph, and start() and unlock() make them again (lib/flat_flowgraph.cc).
15. A pybind11 object begins with a pointer to its value and a shared_ptr to it, whose control block has the
    count of owners after one pointer (pybind11/detail/common.h, bits/shared_ptr_base.h).
"""

import ctypes
import gc
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FrameType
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

# Blocks that have run, and so have buffers, which may pile up before garbage is collected. These are about
# five flowgraphs with a sounder.
_MOST_UNCOLLECTED = 32
_have_run: "weakref.WeakSet[RuntimeBlock]" = weakref.WeakSet()
_survivors = 0  # of those, after the latest collection
_running: "set[RuntimeBlock]" = set()  # their threads call them, whoever else has let go


def _view(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    return np.ndarray(count, item, _Memory.from_address(_address(capsule, None)))


def wait_for(graph: gr.top_block) -> None:
    """Waits for the flowgraph to end. Unlike graph.wait(), it starts no thread and leaves Ctrl-C alone."""
    gr.top_block_wait_unlocked(graph._impl)


def _collect_if_due() -> None:
    """Frees flowgraphs that are in reference cycles. Python's own schedule does not see their buffers."""
    global _survivors
    _survivors = min(_survivors, len(_have_run))
    if len(_have_run) > _survivors + _MOST_UNCOLLECTED and gc.isenabled():
        gc.collect()
        _survivors = len(_have_run)


def _owners(half: Any) -> int | None:
    """How many own this C++ half: Python is one, and so is each connection. None for an unknown layout."""
    value, held, control = (ctypes.c_size_t * 3).from_address(id(half) + object.__basicsize__)
    if value != held or not control:
        return None
    return ctypes.c_int.from_address(control + ctypes.sizeof(ctypes.c_void_p)).value


class _Members:
    """The blocks of this module in one flowgraph or hierarchical block, whose Python half holds this.

    So a block lives as long as it is connected there, and its buffers go when the flowgraph does.
    """

    def __init__(self, parent: gr.hier_block2) -> None:
        self._inside = None if isinstance(parent, gr.top_block) else parent._impl
        self._is_ours = isinstance(parent, HierBlock)
        self._messages: dict[tuple, tuple] = {}  # the connections, as C++ halves and ports
        self.blocks: dict[weakref.ref[_Member], _Member] = {}

    @staticmethod
    def of(parent: gr.hier_block2) -> "_Members":
        return vars(parent).get("_multipath") or vars(parent).setdefault("_multipath", _Members(parent))

    def add(self, block: "_Member", call: dict[str, Any]) -> None:
        """call: the variables of the connect() or the like that names the block."""
        points = call.get("points") or (call["src"], call["dst"])
        named = [point[0] if isinstance(point, tuple | list) else point for point in points]
        # A flowgraph may be rewired for ever, so it lets go of what has been disconnected.
        self.blocks = {key: old for key, old in self.blocks.items() if old in named or old._is_connected()}
        self.blocks[weakref.ref(block)] = block
        if self._inside is not None and "srcport" in call:
            source, target = (each.to_basic_block() for each in named)
            key = source, str(call["srcport"]), target, str(call["dstport"])
            self._messages[key] = source, call["srcport"], target, call["dstport"]
            if call["func"].__name__ == "msg_disconnect":
                del self._messages[key]

    def __del__(self) -> None:
        blocks, self.blocks = list(self.blocks), {}
        # A user's hierarchical block can go on without its Python half, for as long as its blocks live.
        if self._inside is None or (not self._is_ours and all(block() for block in blocks)):
            return
        for connection in self._messages.values():
            with suppress(RuntimeError, TypeError, ValueError):  # GNU Radio had refused it
                self._inside.primitive_msg_disconnect(*connection)
        self._inside.disconnect_all()


def _connecting(caller: FrameType) -> dict[str, Any] | None:
    """The variables of the caller, if that is one of GNU Radio's methods that connect and disconnect."""
    if caller.f_code.co_name == "<listcomp>" and caller.f_back:  # a frame of its own until Python 3.12
        caller = caller.f_back
    is_connecting = (
        caller.f_code.co_name == "wrapped" and caller.f_globals["__name__"] == gr.hier_block2.__module__
    )
    return caller.f_locals if is_connecting else None


class _Member:
    """A block that joins the _Members of whatever it is connected in."""

    _own_owners: int | None = None  # of the C++ half, before it was first connected

    def _half(self) -> Any:
        raise NotImplementedError

    def _forget_subscribers(self) -> None:
        """Those of an earlier flowgraph may be gone, and a message to one would kill the block's thread."""
        raise NotImplementedError

    def _is_connected(self) -> bool:
        return self._own_owners is None or _owners(self._half()) != self._own_owners

    def to_basic_block(self) -> Any:
        if (call := _connecting(sys._getframe(1))) and call["self"] is not self:
            self._own_owners = self._own_owners or _owners(self._half())
            self._forget_subscribers()
            _Members.of(call["self"]).add(self, call)
        return self._half().to_basic_block()


class HierBlock(_Member, gr.hier_block2):
    """A hierarchical block that frees its blocks and their buffers when it is dropped."""

    def _half(self) -> Any:
        return self._impl

    def _forget_subscribers(self) -> None:
        for block in _Members.of(self).blocks.values():
            block._forget_subscribers()


class RuntimeBlock(_Member, gr.basic_block):
    """A Python block with the access to the scheduler that the public interface does not give."""

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        _collect_if_due()
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        for method in _FREQUENT_METHODS:
            setattr(self, method, getattr(self.gateway, method))
        self.outputs = 0  # the number of connected stream outputs
        self.resumed = False  # whether the latest start() went on with a run, instead of beginning a new one
        self._detail: Any = None
        self._told_done = False
        self._held_states: dict[int, int] = {}  # by thread, what _hold_thread_state returned

    def _half(self) -> Any:
        return self.gateway

    def _forget_subscribers(self) -> None:
        for port, subscribers in self.subscribers() if self not in _running else ():
            for subscriber in subscribers:
                self.gateway.message_port_unsub(pmt.intern(port), pmt.cons(*map(pmt.intern, subscriber)))

    def start(self) -> bool:
        _running.add(self)
        _have_run.add(self)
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
        _running.discard(self)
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

    def weakly(self, handler: Callable[[Any], None]) -> Callable[[Any], None]:
        """A handler that the block can store. One of its own methods would form a reference cycle, and keep
        the buffers until garbage is collected."""
        if getattr(handler, "__self__", None) is not self:
            return handler
        method: Any = weakref.WeakMethod(handler)
        return lambda argument: method()(argument)

    def handle_port(self, port: Any, handler: Callable[[Any], None]) -> None:
        """Like set_msg_handler, but the handler may be any callable, and before_done() is called too."""
        setattr(self, f"_on_{port}", self.weakly(handler))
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
