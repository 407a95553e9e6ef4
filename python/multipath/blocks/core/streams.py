"""The base classes of blocks with streams, which may make any amount of output from any amount of input."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels import kernels
from .base import PAUSE, Block

Tags = Sequence[tuple[Any, Any]]  # (key, value) as PMTs

_FEW_SAMPLES = 2**14  # 1.6 ms at 10 MHz, which is a little more than arrives during one PAUSE


class StreamBlock(Block):
    """A subclass handles input in take(), and queues any amount of output with emit().

    batch: the number of items given to set_output_multiple. A large one has two effects. The output buffers
    hold twice this many items, where the default holds about 1 ms of samples. And the scheduler asks an idle
    block for a forecast once, where it would otherwise halve its request and ask again a dozen times.
    """

    def __init__(self, in_sig: Any, out_sig: Any, batch: int) -> None:
        super().__init__(in_sig, out_sig)
        self.batch = batch
        self.set_output_multiple(batch)
        self.set_max_noutput_items(batch)
        self._queue: deque[tuple[Sequence[np.ndarray], Tags]] = deque()
        self.items_taken = 0  # in this run; unlike nitems_read(), it counts on after an interruption

    def set_max_noutput_items(self, count: int) -> None:
        # A limit below the output multiple would leave work() no room at all, so it is raised.
        self.limit_output(max(count, self.batch))

    def start(self) -> bool:
        self._queue.clear()  # it would continue items that GNU Radio has dropped
        super().start()
        if not self.resumed:
            self.items_taken = 0
        # In a block without outputs, the output multiple would hold back the input instead.
        self.set_output_multiple(self.batch if self.outputs else 1)
        return True

    def take(self, inputs: list[np.ndarray]) -> int:
        """Handles as much of the input as it likes, and returns the number of items that it took."""
        raise NotImplementedError

    def gather(self, samples: int) -> None:
        """Sleeps briefly after a call that had few samples, so that the next call has more.

        A radio delivers one packet at a time, and a Python call for each would cost more than the work.
        """
        if samples < _FEW_SAMPLES and not self._queue:
            time.sleep(PAUSE)

    def emit(self, arrays: Sequence[np.ndarray], tags: Tags = ()) -> None:
        """Queues one array for each output, with tags for the first item. They may be views of the input."""
        if self.outputs and len(arrays[0]):
            self._queue.append((arrays, tags))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue else 1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._queue:
            return self._drain(output_items)
        if self.must_pause():
            return 0
        taken = min(map(len, input_items), default=0)
        with self.guard:
            taken = self.take(input_items)
        produced = self._drain(output_items)
        if self._queue and input_items:  # views of the input are valid only during this call
            self._queue = deque(([array.copy() for array in arrays], tags) for arrays, tags in self._queue)
        self.consume_each(taken)
        self.items_taken += taken
        return produced

    def _drain(self, outputs: list[np.ndarray]) -> int:
        """Moves as much of the queue to the outputs as fits, and returns the number of items."""
        queue, position = self._queue, 0
        if not queue:
            return 0
        room, written, parts = len(outputs[0]), self.nitems_written(0), []
        while queue and position < room:
            arrays, tags = queue.popleft()
            if len(arrays[0]) > (left := room - position):
                queue.appendleft(([array[left:] for array in arrays], ()))
                arrays = [array[:left] for array in arrays]
            for key, value in tags:
                for port in range(len(outputs)):
                    self.add_item_tag(port, written + position, key, value)
            parts.append(arrays)
            position += len(arrays[0])
        for port, output in enumerate(outputs):
            kernels.concatenate([arrays[port] for arrays in parts], output)
        return position


class SourceBlock(StreamBlock):
    """A block without stream inputs. It ends once it has set `exhausted` and its queue is empty."""

    def __init__(self, batch: int) -> None:
        super().__init__(None, [np.complex64], batch)
        self.exhausted = False

    def start(self) -> bool:
        super().start()
        if not self.resumed:
            self.exhausted = False
        return True

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        faults = self.guard.faults
        if self.exhausted and not self._queue:
            return -1
        produced = super().general_work(input_items, output_items)
        self.exhausted |= self.guard.faults > faults  # a source that has failed would only fail again
        return -1 if self.exhausted and not self._queue and not produced else produced
