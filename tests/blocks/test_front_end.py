from fractions import Fraction

import numpy as np
import pytest
from chains import sound, uhd_tags
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.radios.clock import Break, RadioClock
from gnuradio.multipath.radios.front_end import front_end

EPOCH, RATE, PACKET = 1_704_067_200, 10e6, 131_072


@pytest.mark.parametrize(("rate", "offset"), [(125e6 / 12, 0), (153.6e6 / 14, 0), (20e6, -5e6), (10e6, 0)])
def test_every_sample_keeps_its_time_across_a_gap_and_a_retune(rate, offset):
    """A tone's phase is a clock, which must agree with the tags."""
    tone, kept = 1.1e6, np.r_[0:30_001, 41_234:200_000]
    stamps = [(0, 0, 5.9e9), (30_001, 41_234, 5.9e9), (45_000, 56_233, 5.9e9), (60_007, 71_240, 5.86e9)]
    tags = [each for at, _, hz in stamps for each in uhd_tags(at, EPOCH, hz)[1:]]
    for at, sample, _ in stamps:
        tags += uhd_tags(at, EPOCH + Fraction(sample) / Fraction(rate))[:1]
    source = blocks.vector_source_c(np.exp(2j * np.pi * (tone + offset) / rate * kept), tags=tags)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source, front := front_end(rate, 10e6, offset, limit=80_000), sink)
    graph.run()
    samples = np.array(sink.data())
    assert len(samples) == front.samples == 80_000

    def values(key):
        return [(tag.offset, multipath.from_pmt(tag.value)) for tag in sink.tags() if str(tag.key) == key]

    assert [hz - offset for _, hz in values("rx_freq")] == [5.9e9, 5.9e9, 5.86e9]
    for (at, (seconds, fraction)), sample in zip(values("rx_time"), (0, 41_234, 71_240), strict=True):
        assert seconds - EPOCH + fraction == pytest.approx(sample / rate, abs=2e-9)
        # The shift starts afresh at each break, which turns all that follows by a constant.
        later = np.arange(200, 9000)
        phase = tone * (sample / rate + later / 10e6) + offset * sample / rate
        np.testing.assert_allclose(samples[at + later], np.exp(2j * np.pi * phase), atol=1e-3)


def test_a_clock_that_counts_from_zero_gives_the_sounder_times_but_no_date(simulated):
    _, samples, bursts = simulated
    gap = bursts[6].start - 100
    tags = uhd_tags(0, 3) + uhd_tags(gap, 4 + gap / RATE)
    records = sound(blocks.vector_source_c(samples, tags=tags), chain := multipath.sounder(decode_only=True))
    assert [record["utc"] for record in records] == [None] * 12
    assert records[6]["time_s"] == pytest.approx(1 + bursts[6].start / RATE, abs=1e-8)
    assert chain.sync.status()["overflows"] == 1


class Host:
    """Feeds a RadioClock with packets that arrive with a random latency, on a made-up computer's clock."""

    def __init__(self, ppm=0.0):
        self.now_ns, self.received, self.air_s = 0, 0, 0.0
        self._rate, self._rng = RATE * (1 + ppm / 1e6), np.random.default_rng(1)
        self.clock = RadioClock(RATE, lambda: self.now_ns)
        self.start_ns = self.clock.tagged(0, None, 0).utc_ns

    def receive(self, seconds, latency=0.0):
        """The errors, in seconds, of the times that the clock gives at each loss that it finds."""
        errors = []
        for _ in range(round(seconds * RATE / PACKET)):
            self.received, self.air_s = self.received + PACKET, self.air_s + PACKET / self._rate
            self.now_ns = max(self.now_ns, round(1e9 * (self.air_s + latency + self._rng.exponential(0.01))))
            if found := self.clock.arrived(self.received):
                errors.append((found.utc_ns - self.start_ns) / 1e9 - self.air_s)
        return errors


@pytest.mark.parametrize("ppm", [-150, 150])
def test_neither_drift_nor_a_passing_backlog_is_a_loss(ppm):
    host = Host(ppm)
    assert host.receive(300) + host.receive(0.1, latency=0.3) + host.receive(5) == []


@pytest.mark.parametrize("reported", [False, True])
@pytest.mark.parametrize("lost", [0.026, 3.0])
def test_a_loss_without_stamps_is_found_once_and_timed(reported, lost):
    host = Host()
    assert host.receive(1.3) == []
    host.air_s += lost
    if reported:
        host.now_ns = round(1e9 * host.air_s)
        assert host.clock.tagged(host.received, None, host.received) == Break(None)
    assert host.receive(1.05) == [pytest.approx(0, abs=0.002)]
    assert host.receive(5) == []


def test_small_losses_add_up_until_they_show():
    host, errors = Host(), []
    for _ in range(10):
        host.air_s += 0.005
        errors += host.receive(1)
    assert len(errors) == 2


def test_time_moves_on_after_a_long_backlog_was_taken_for_a_loss():
    host = Host()
    (too_late,) = host.receive(2, latency=0.2)
    host.receive(2)
    host.air_s += 0.05
    assert host.receive(2) == [pytest.approx(too_late - 0.05, abs=1e-5)]


def test_stamps_that_stand_still_are_given_up():
    clock = RadioClock(RATE)
    assert clock.tagged(0, 0, 1000).utc_ns > EPOCH * 10**9 and clock.has_stamps
    assert clock.tagged(10**6, 10**8 + 300, 10**6) is None  # rounded, but in step
    assert clock.tagged(2 * 10**6, 10**8, 2 * 10**6) == Break(None) and not clock.has_stamps
