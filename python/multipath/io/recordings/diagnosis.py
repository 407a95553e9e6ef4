"""Looks for the reason why nothing in a recording decoded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...phy import receive
from ...phy.rates import BANDWIDTHS
from ...phy.tones import is_dc, without_tones
from .blocks import Span, read_blocks
from .describe import Recording, Segment
from .formats import FORMATS

_EXCERPT_BYTES = 3 * 2**20  # a multiple of every usual sample size
_PROBES = 16
_COMMON_RATES = (5e6, 10e6, 12.5e6, 15.36e6, 20e6, 25e6, 30.72e6, 40e6, 50e6, 61.44e6)


def _samples(recording: Recording) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.complex64), *(samples for _, samples in read_blocks(recording))])


def _raw(recording: Recording) -> np.ndarray:
    return _samples(replace(recording, sample_rate=recording.bandwidth, offset=0.0))


def _burstiness(samples: np.ndarray) -> float:
    """The power of the loudest stretch over that of a quiet one."""
    clean = np.where(np.abs(samples) < 1e15, samples, 0).astype(complex)
    powers = clean[: len(clean) // 256 * 256].reshape(-1, 256).var(axis=1)
    return (
        float(powers.max() / (np.quantile(powers, 0.05) + 1e-6 * powers.max() + 1e-60))
        if len(powers)
        else 1.0
    )


def _excerpt(recording: Recording, span: Span) -> Recording:
    """The liveliest of a few stretches, held in memory."""

    def holding(content: bytes, segment: Segment) -> Recording:
        whole = (Segment(0, len(content)),)
        return replace(
            recording, content=content, segments=whole, offset=recording.offset_in(segment), channel_freq=None
        )

    if recording.content is not None:
        return holding(recording.content, recording.segments[0])
    assert recording.data
    segment = max(recording.segments, key=lambda segment: segment.byte_count)
    first = span.first * recording.stride if len(recording.segments) == 1 else 0
    last = min(segment.byte_count, first + (span.last - span.first) * recording.stride)
    hop = (
        max(1, (last - first) // _EXCERPT_BYTES // _PROBES)
        * _EXCERPT_BYTES
        // recording.stride
        * recording.stride
    )
    with recording.data.open("rb") as file:

        def read(start: int) -> Recording:
            file.seek(segment.byte_offset + start)
            return holding(file.read(min(_EXCERPT_BYTES, last - start)), segment)

        return max(
            map(read, range(first, max(last, first + 1), hop)), key=lambda part: _burstiness(_raw(part))
        )


def _strongest_offset(excerpt: Recording) -> float:
    """The centre of the channel with the most power, to the nearest half megahertz."""
    samples = np.nan_to_num(_raw(excerpt).astype(complex), posinf=0, neginf=0)
    spectrum = np.abs(np.fft.fft(samples[: len(samples) // 512 * 512].reshape(-1, 512))) ** 2
    level = np.sqrt(spectrum.sum(axis=0))
    frequencies = np.fft.fftfreq(512, 1 / excerpt.sample_rate)
    options = np.arange(-int(excerpt.sample_rate / 1e6), int(excerpt.sample_rate / 1e6) + 1) * 0.5e6
    return float(
        max(options, key=lambda centre: level[abs(frequencies - centre) < 0.41 * excerpt.bandwidth].sum())
    )


def _alternatives(excerpt: Recording, rate_is_known: bool) -> Iterator[tuple[Recording, str]]:
    """Other readings of the same bytes, the likeliest first, each with what to tell the user."""
    assert excerpt.format
    yield (
        replace(excerpt, swap_iq=not excerpt.swap_iq),
        (f"I and Q are swapped: frames decode {'without' if excerpt.swap_iq else 'with'} --swap-iq"),
    )
    for name in ("ci16", "cf32", "ci8", "cu8", "cf64", "ci16_be", "cf32_be"):
        if FORMATS[name] != excerpt.format:
            kinds = ["floats" if each.kind == "f" else "integers" for each in (FORMATS[name], excerpt.format)]
            cause = (
                f"{kinds[0]} were read as {kinds[1]}"
                if kinds[0] != kinds[1]
                else f"the samples are not {excerpt.format}"
            )
            yield replace(excerpt, format=FORMATS[name]), f"{cause}: frames decode with --format {name}"
    for bandwidth in BANDWIDTHS if rate_is_known else ():
        if excerpt.bandwidth != bandwidth <= excerpt.sample_rate:
            yield (
                replace(excerpt, bandwidth=bandwidth),
                (f"the bandwidth is wrong: frames decode with --bandwidth {bandwidth / 1e6:g}e6"),
            )
    if excerpt.sample_rate > 1.1 * excerpt.bandwidth:
        offset = _strongest_offset(excerpt)
        yield (
            replace(excerpt, offset=offset),
            f"the channel is off the centre: frames decode with --offset={offset / 1e6:g}e6",
        )
    ratios = {excerpt.sample_rate / excerpt.bandwidth}
    for bandwidth in (excerpt.bandwidth, 20e6):
        for rate in _COMMON_RATES:
            if rate >= bandwidth and rate / bandwidth not in ratios:
                ratios.add(rate / bandwidth)
                yield (
                    replace(excerpt, sample_rate=rate, bandwidth=bandwidth),
                    (
                        "the sample rate or the bandwidth is wrong: frames decode with --sample-rate "
                        f"{rate / 1e6:g}e6 "
                        f"--bandwidth {bandwidth / 1e6:g}e6, or another pair in that ratio"
                    ),
                )
    for index in range(min(excerpt.channels, 8)):
        if index != excerpt.channel_index:
            yield replace(excerpt, channel_index=index), f"frames decode with --channel-index {index}"


def _describe_samples(excerpt: Recording, signals: int) -> str:
    samples = _raw(excerpt)
    parts = np.abs(samples.view(np.float32))
    if len(samples) < 480:
        return f"it has only {len(samples)} samples, fewer than the shortest frame"
    if not parts.any():
        return "all its samples are zero"
    if np.mean(~(parts < 1e15) | ((parts > 0) & (parts < 1e-30))) > 0.02:
        return "it is full of NaN and extreme values, as when integers are read as floats; check --format"
    rest, tones = without_tones(samples, excerpt.sample_rate)
    tones = [tone for tone in tones if not is_dc(tone)]
    loud = parts[parts < 1e15]
    loud = loud[loud > 0.25 * loud.max()]
    clipped = np.mean(loud > 0.995 * loud.max())
    # A tone dwells near its peaks too, for up to half of its loud samples.
    if clipped > (0.5 if tones else 0.1) and len(np.unique(parts[:100_000])) > 8:
        return f"it is clipping: {clipped:.0%} of the loud samples are at full scale; lower the gain"
    if signals:
        return "frames were found but every FCS is wrong: they are too weak, distorted, or 802.11n or later"
    steady = _burstiness(rest if tones else samples) < 3
    if steady and tones:
        strongest = max(tones, key=lambda tone: tone["power_dbfs"])
        return (
            f"it has a steady tone of {strongest['power_dbfs']:.0f} dBFS, "
            f"{strongest['frequency_hz'] / 1e6:+.3f} MHz from its centre, and no bursts beside it; check the "
            "frequency, the antenna and the gain"
        )
    if steady:
        return "it looks like noise only, with no bursts; check the frequency, the antenna and the gain"
    return (
        "it has bursts, but none is an 802.11 OFDM frame; check the frequency, --sample-rate and --bandwidth"
    )


def diagnose(recording: Recording, span: Span, signals: int) -> str:
    """One sentence. signals: how many frames had a good SIGNAL field."""
    with np.errstate(all="ignore"):
        excerpt = _excerpt(recording, span)
        rate_is_known = not any("--sample-rate" in note for note in recording.notes)
        for other, advice in _alternatives(excerpt, rate_is_known) if excerpt.samples >= 480 else ():
            if any(frame.X is not None for frame in receive(_samples(other), other.bandwidth, retries=0)):
                return advice
        return _describe_samples(excerpt, signals)
