"""Saves samples in the forms that people record, with each form's usual writer where there is one."""

import json
import struct

import numpy as np
import sigmf
from gnuradio import blocks, gr
from scipy.io import wavfile


def components(samples, dtype):
    parts, dtype = np.asarray(samples, complex).view(float) / 5, np.dtype(dtype)
    if dtype.kind == "f":
        return parts.astype(dtype)
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return np.floor(parts * half + (half if dtype.kind == "u" else 0.5)).astype(dtype)


def save_raw(path, samples, dtype):
    components(samples, dtype).tofile(path)
    return path


def save_wav(path, samples, dtype):
    wavfile.write(path, 10_000_000, components(samples, dtype).reshape(-1, 2))
    return path


def save_rf64_24_bit(path, samples):
    data = components(samples, "<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    layout = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 10_000_000, 60_000_000, 6, 24, 22, 24, 3, 1)
    sizes = struct.pack("<QQQI", 0, len(data), len(samples), 0)
    chunks = (
        b"ds64"
        + struct.pack("<I", 28)
        + sizes
        + b"fmt "
        + struct.pack("<I", 40)
        + layout
        + b"note\x01\0\0\0x\0"
    )
    path.write_bytes(
        b"RF64\xff\xff\xff\xffWAVE" + chunks + b"data\xff\xff\xff\xff" + data + b"LIST\x06\0\0\0abcdef"
    )
    return path


def save_npy(path, array):
    np.save(path, array)
    return path


def save_gr_metadata(path, samples, detached, tags=()):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(
        gr.sizeof_gr_complex, str(path), 10e6, 1, blocks.GR_FILE_FLOAT, True, 9000, detached_header=detached
    )
    graph.connect(blocks.vector_source_c(samples, tags=list(tags)), sink)
    graph.run()
    sink.close()
    return path


def save_sigmf(base, samples, datatype="cf32_le", captures=({"core:sample_start": 0},), **info):
    dtype = (
        (">" if datatype.endswith("be") else "<")
        + datatype[1]
        + str(int(datatype[2:].partition("_")[0]) // 8)
    )
    save_raw(base.with_suffix(".sigmf-data"), np.ravel(samples), dtype)
    described = {"datatype": datatype, "sample_rate": 10e6, "version": "1.2.0"} | info
    metadata = {
        "global": {f"core:{key}": value for key, value in described.items()},
        "captures": list(captures),
        "annotations": [],
    }
    base.with_suffix(".sigmf-meta").write_text(json.dumps(metadata, indent=1))
    return base.with_suffix(".sigmf-meta")


def save_archive(base, samples):
    sigmf.fromfile(str(save_sigmf(base, samples, "ci16_le"))).archive(str(base.with_name("packed.sigmf")))
    return base.with_name("packed.sigmf")


def oversample(samples, sample_rate, offset=0.0):
    """Exact band-limited interpolation, and a shift."""
    padded = np.pad(samples, (0, -len(samples) % 1000 + 1000))
    count, half = round(len(padded) * sample_rate / 10e6), len(padded) // 2
    fine = (
        np.fft.ifft(np.insert(np.fft.fft(padded), half, np.zeros(count - len(padded)))) * count / len(padded)
    )
    return fine * np.exp(2j * np.pi * offset / sample_rate * np.arange(count))
