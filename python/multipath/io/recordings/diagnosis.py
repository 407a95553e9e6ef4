"""Looks for the reason why nothing in a recording decoded."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...phy import Frame, receive
from ...phy.rates import BANDWIDTHS
from ...phy.tones import is_dc, without_tones
from .blocks import Span, read_blocks
from .compression import codec_of
from .describe import Recording
from .formats import FORMATS
from .oversampling import MOST_RATIO, Oversampling, clock_error, measure_oversampling
from .raw import opened
from .sources import InMemory

_EXCERPT_BYTES = 3 * 2**20  # a multiple of every usual sample size
_PROBES = 16
_LEVEL_SAMPLES = 256
# Steps around a measured ratio. Long frames decode up to a few hundred ppm off, and one short frame gives
# the ratio to about 0.2%.
_RATIO_STEPS = 400e-6 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5])
# How well a rate is known. With decoded frames, the two radios' clocks limit that, at up to 25 ppm each.
_DECODED_TOLERANCE, _MEASURED_TOLERANCE = 50e-6, 1e-3
_ENOUGH_FRAMES = 16


def holding(recording: Recording, content: bytes) -> Recording:
    """The recording with these bytes as its samples."""
    segment = replace(recording.segments[0], byte_offset=0, byte_count=len(content))
    return replace(recording, source=InMemory(content, len(content)), segments=(segment,))


def _samples(recording: Recording) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.complex64), *(samples for _, samples in read_blocks(recording))])


def _raw(recording: Recording) -> np.ndarray:
    return _samples(replace(recording, sample_rate=recording.bandwidth, offset=0.0))


def _decoded(recording: Recording) -> list[Frame]:
    return [f for f in receive(_samples(recording), recording.bandwidth, retries=0) if f.X is not None]


def _levels(samples: np.ndarray) -> np.ndarray:
    """The power of each short stretch, in rising order."""
    clean = np.where(np.abs(samples) < 1e15, samples, 0).astype(complex)
    powers = clean[: len(clean) - len(clean) % _LEVEL_SAMPLES].reshape(-1, _LEVEL_SAMPLES).var(axis=1)
    return np.sort(powers)


def _excerpt(recording: Recording, span: Span) -> Recording:
    """The loudest of a few stretches of one antenna, held in memory."""
    segment = max(recording.segments, key=lambda segment: segment.byte_count)
    offset = recording.offset_in(segment)
    plain = replace(recording, offset=offset, channel_freq=None, antennas=1)
    is_whole = len(recording.segments) > 1 or isinstance(recording.source, InMemory)
    first = 0 if is_whole else span.first * recording.stride
    last = min(segment.byte_count, first + (span.last - span.first) * recording.stride)
    hop = (
        max(1, (last - first) // _EXCERPT_BYTES // _PROBES)
        * _EXCERPT_BYTES
        // recording.stride
        * recording.stride
    )
    with opened(recording) as file:

        def read(start: int) -> Recording:
            assert file
            file.seek(segment.byte_offset + start)
            return holding(plain, file.read(min(_EXCERPT_BYTES, last - start)))

        probes = map(read, range(first, max(last, first + 1), hop))
        return max(probes, key=lambda part: _levels(_raw(part)).max(initial=0))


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


def _rate_or_bandwidth(excerpt: Recording, bandwidth: float) -> str:
    """The advice where frames decode at another bandwidth. A rate that is wrong by as much looks the same."""
    factor = excerpt.bandwidth / bandwidth
    shift = f" --offset={excerpt.offset * factor / 1e6:.10g}e6" if excerpt.offset else ""
    return (
        "the sample rate or the bandwidth is wrong: frames decode with "
        f"--sample-rate {excerpt.sample_rate * factor / 1e6:.10g}e6{shift}, which is right if the channel is "
        f"{excerpt.bandwidth / 1e6:g} MHz wide, and with --bandwidth {bandwidth / 1e6:g}e6, which is right "
        f"if the file holds {excerpt.sample_rate / 1e6:.10g} MS/s. The samples cannot tell which, and the "
        f"wrong one puts delays and Doppler shifts off by a factor of {max(factor, 1 / factor):g}"
    )


def _alternatives(excerpt: Recording, channels: int) -> Iterator[tuple[Recording, str]]:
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
    for bandwidth in () if excerpt.rate_is_assumed else BANDWIDTHS:
        if excerpt.bandwidth != bandwidth <= excerpt.sample_rate:
            yield replace(excerpt, bandwidth=bandwidth), _rate_or_bandwidth(excerpt, bandwidth)
    if excerpt.sample_rate > 1.1 * excerpt.bandwidth:
        offset = _strongest_offset(excerpt)
        yield (
            replace(excerpt, offset=offset),
            f"the channel is off the centre: frames decode with --offset={offset / 1e6:g}e6",
        )
    for index in range(min(channels, 8)):
        if index != excerpt.channel_index:
            yield replace(excerpt, channel_index=index), f"frames decode with --channel-index {index}"


def _rate_flags(ratio: float, tolerance: float, bandwidth: float) -> str:
    """The pairs of flags that give this ratio, with the roundest rate within the tolerance."""
    roundings = [
        (float(f"{ratio * each:.{digits}g}") / each) for digits in range(1, 7) for each in BANDWIDTHS
    ]
    ratio = next(rounded for rounded in roundings if abs(rounded / ratio - 1) < tolerance)
    others = [
        each for each in BANDWIDTHS if each != bandwidth and ratio * each <= MOST_RATIO * min(BANDWIDTHS)
    ]
    first, *rest = (
        f"--sample-rate {ratio * each / 1e6:.7g}e6 --bandwidth {each / 1e6:g}e6"
        for each in (bandwidth, *others)
    )
    return f"{first}, or another pair in that ratio" + f" ({', '.join(rest)})" * bool(rest)


def _wrong_rate(excerpt: Recording, measured: list[Oversampling]) -> str | None:
    """The advice, if frames decode at a ratio of rate to bandwidth that the samples suggest."""
    for guess in measured:
        guessed = replace(excerpt, sample_rate=guess.ratio * excerpt.bandwidth)
        offsets = [excerpt.offset * guessed.sample_rate / excerpt.sample_rate]
        if guess.ratio > 1.1 and abs((strongest := _strongest_offset(guessed)) - offsets[0]) > 0.5e6:
            offsets.append(strongest)
        for step, offset in product(_RATIO_STEPS if guess.has_symbols else [0], offsets):
            ratio = max(guess.ratio * (1 + step), 1)
            other = replace(guessed, sample_rate=ratio * excerpt.bandwidth, offset=offset)
            if not other.holds_channel(other.segments[0]) or not (frames := _decoded(other)):
                continue
            ratio /= 1 + clock_error(frames[:_ENOUGH_FRAMES])
            if abs(ratio * excerpt.bandwidth / excerpt.sample_rate - 1) < 2 * _DECODED_TOLERANCE:
                return None  # the rate was right, and a weak frame decoded by chance
            flags = _rate_flags(ratio, _DECODED_TOLERANCE, other.bandwidth)
            shift = "" if offset == offsets[0] else f", and --offset={offset / 1e6:g}e6 with the first pair"
            return f"the sample rate or the bandwidth is wrong: frames decode with {flags}{shift}"
    return None


def _is_noise(samples: np.ndarray) -> bool:
    """Whether samples of a steady level are Gaussian, and fill the band as a receiver's noise does."""
    power = np.abs(samples.astype(complex) - samples.mean()) ** 2
    spectrum = np.mean(np.abs(np.fft.fft(samples.reshape(-1, 32) * np.hanning(32))) ** 2, axis=0)
    inner = spectrum[np.r_[2:12, -11:-1]]  # without DC, and without the edges that its filter takes away
    # The fourth moment over the squared second is 2 for noise, and 1 for a constant envelope.
    return bool(np.mean(power**2) > 1.7 * np.mean(power) ** 2 and inner.max() < 10 * inner.min())


def _describe_samples(excerpt: Recording, signals: int) -> str:
    samples = _raw(excerpt)
    parts = np.abs(samples.view(np.float32))
    if len(samples) < 480:
        return f"it has only {len(samples)} samples, fewer than the shortest frame"
    if not parts.any():
        return "all its samples are zero"
    if excerpt.source and (codec := codec_of(excerpt.source.read(0, 16))):
        return f"it is {codec} data, which is unpacked only from a file; name the file, or unpack it first"
    if np.mean(~(parts < 1e15) | ((parts > 0) & (parts < 1e-30))) > 0.02:
        return "it is full of NaN and extreme values, as when integers are read as floats; check --format"
    rest, tones = without_tones(samples, excerpt.sample_rate)
    tones = [tone for tone in tones if not is_dc(tone)]
    measured = measure_oversampling(rest)
    if advice := _wrong_rate(excerpt, measured):
        return advice
    loud = parts[parts < 1e15]
    loud = loud[loud > 0.25 * loud.max()]
    clipped = np.mean(loud > 0.995 * loud.max())
    # A tone dwells near its peaks too, for up to half of its loud samples.
    if clipped > (0.5 if tones else 0.1) and len(np.unique(parts[:100_000])) > 8:
        return f"it is clipping: {clipped:.0%} of the loud samples are at full scale; lower the gain"
    symbols = next((each.ratio for each in measured if each.has_symbols), None)
    if symbols and abs(symbols * excerpt.bandwidth / excerpt.sample_rate - 1) > 3 * _MEASURED_TOLERANCE:
        flags = _rate_flags(symbols, _MEASURED_TOLERANCE, excerpt.bandwidth)
        return f"the sample rate or the bandwidth is wrong: its OFDM symbols fit about {flags}"
    if signals:
        return (
            "frames were found but every FCS is wrong: they are cut, too weak, distorted, or 802.11n or later"
        )
    if symbols:
        return (
            "it has OFDM symbols like those of 802.11, but no frame's start was found: it may lie within one "
            "long burst, or the signal is too weak or off the centre"
        )
    levels = _levels(rest)
    # Two quiet stretches do not count, since a radio may start with a few zeros.
    steady = len(levels) < 3 or levels[-1] <= 3 * levels[2]
    if steady and tones:
        strongest = max(tones, key=lambda tone: tone["power_dbfs"])
        return (
            f"it has a steady tone of {strongest['power_dbfs']:.0f} dBFS, "
            f"{strongest['frequency_hz'] / 1e6:+.3f} MHz from its centre, and no bursts beside it; check the "
            "frequency, the antenna and the gain"
        )
    if steady and len(rest) and not _is_noise(rest):
        return "one steady signal or long burst fills it, but not 802.11 OFDM; check the frequency"
    if steady:
        return "it looks like noise only, with no bursts; check the frequency, the antenna and the gain"
    return (
        "it has bursts, but none is an 802.11 OFDM frame; check the frequency, --sample-rate and --bandwidth"
    )


def diagnose(recording: Recording, span: Span, signals: int) -> str:
    """One sentence. signals: how many frames had a good SIGNAL field."""
    with np.errstate(all="ignore"):
        excerpt = _excerpt(recording, span)
        choices = recording.channels if recording.antennas == 1 else 0
        for other, advice in _alternatives(excerpt, choices) if excerpt.samples >= 480 else ():
            if _decoded(other):
                return advice
        return _describe_samples(excerpt, signals)
