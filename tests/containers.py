"""Saves samples in the forms that people record, with each form's usual writer where there is one."""

import gzip
import json
import lzma
import struct
import tarfile
import zlib
from io import BytesIO

import h5py
import numpy as np
import sigmf
import zstandard
from gnuradio import blocks, gr
from scipy.io import savemat, wavfile


def components(samples, dtype):
    parts, dtype = np.ascontiguousarray(samples, complex).view(float) / 5, np.dtype(dtype)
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
    """samples may have a column for each channel."""
    graph, channels = gr.top_block(), np.size(samples) // len(samples)
    sink = blocks.file_meta_sink(
        gr.sizeof_gr_complex * channels,
        str(path),
        10e6,
        1,
        blocks.GR_FILE_FLOAT,
        True,
        9000,
        detached_header=detached,
    )
    graph.connect(blocks.vector_source_c(np.ravel(samples), vlen=channels, tags=list(tags)), sink)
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


def save_tar(path, members, format=tarfile.PAX_FORMAT):
    with tarfile.open(path, "w", format=format) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, BytesIO(content))
    return path


def save_collection(path, metadata_files):
    collection = sigmf.SigMFCollection([each.name for each in metadata_files], base_path=path.parent)
    collection.tofile(path, overwrite=True)
    return path


def compressed(path, suffix):
    """Replaces the file with a compressed one."""
    pack = {"gz": lambda raw: gzip.compress(raw, 1), "zst": zstandard.compress, "xz": lzma.compress}[suffix]
    packed = path.with_name(f"{path.name}.{suffix}")
    packed.write_bytes(pack(path.read_bytes()))
    path.unlink()
    return packed


def chunk(kind, content):
    return kind + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def save_wav_with(path, samples, before=b"", after=b"", size=None):
    """With further chunks around the samples, and any size in the header."""
    data = components(samples, "<i2").tobytes()
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10**7, 4 * 10**7, 4, 16))
    stated = struct.pack("<I", len(data) if size is None else size)
    path.write_bytes(chunk(b"RIFF", b"WAVE" + layout + before + b"data" + stated + data + after))
    return path


def auxi(hertz, time=(2023, 11, 2, 14, 22, 13, 20, 250)):
    """time: a SYSTEMTIME, whose third field is the day of the week."""
    return chunk(b"auxi", struct.pack("<8H16xI", *time, hertz % 2**32).ljust(164, b"\0"))


def save_sdriq(path, samples, bits=16, time=0):
    header = struct.pack("<IQQII", 10**7, 5_900_000_000, time, bits, 0)
    data = components(samples, "<i2") if bits == 16 else components(samples, "<i4") >> 8
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data.tobytes())
    return path


def save_iq_tar(path, samples, data_type="float32", prologue="", **changes):
    """As an analyser writes it: in tar's first format, whose headers have no magic."""
    data = components(np.ravel(samples), data_type)
    if changes.get("Format") == "polar":
        data = np.column_stack([np.abs(samples) / 5, np.angle(samples)]).astype(data_type)
    values = {
        "DateTime": "2024-05-17T11:30:00",
        "Samples": len(samples),
        "Clock": "1e+007",
        "Format": "complex",
        "DataType": data_type,
        "ScalingFactor": 1 if "float" in data_type else 2.0 ** (1 - 8 * data.itemsize),
        "NumberOfChannels": np.size(samples) // len(samples),
        "DataFilename": "File.complex",
        "UserData": '<Analyser><CenterFrequency unit="Hz">5900000000.0</CenterFrequency></Analyser>',
    } | changes
    elements = "".join(f"<{name}>{value}</{name}>\n" for name, value in values.items())
    xml = f'<?xml version="1.0"?>{prologue}<RS_IQ_TAR_FileFormat>{elements}</RS_IQ_TAR_FileFormat>'
    members = {"File.xml": xml.encode(), "File.complex": data.tobytes()}
    content = bytearray(save_tar(path, members, tarfile.USTAR_FORMAT).read_bytes())
    content[257:265], content[148:156] = bytes(8), b" " * 8
    content[148:156] = b"%06o\0 " % sum(content[:512])
    path.write_bytes(content)
    return path


def save_mat(path, compress=True, **variables):
    savemat(path, variables, do_compression=compress, oned_as="column")
    return path


def save_mat73(path, **variables):
    """As MATLAB writes it: transposed, in compressed chunks, with a struct as a group."""

    def add(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for each in value.items():
                add(inner, *each)
            return
        array = np.ascontiguousarray(np.atleast_2d(np.transpose(value)))
        if array.dtype.kind == "c":
            array = array.view([("real", array.real.dtype), ("imag", array.real.dtype)])
        group.create_dataset(name, data=array, compression="gzip" if array.size > 1 else None)

    with h5py.File(path, "w", userblock_size=512) as file:
        for each in variables.items():
            add(file, *each)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def save_text(path, samples, dtype="i2", delimiter=", ", header=""):
    """By default as bladeRF-cli writes it."""
    columns = components(np.ravel(samples), dtype).reshape(len(samples), -1)
    np.savetxt(path, columns, "%.9g", delimiter, header=header, comments="")
    return path


def oversample(samples, sample_rate, offset=0.0):
    """Exact band-limited interpolation, and a shift."""
    padded = np.pad(samples, (0, -len(samples) % 1000 + 1000))
    count, half = round(len(padded) * sample_rate / 10e6), len(padded) // 2
    fine = (
        np.fft.ifft(np.insert(np.fft.fft(padded), half, np.zeros(count - len(padded)))) * count / len(padded)
    )
    return fine * np.exp(2j * np.pi * offset / sample_rate * np.arange(count))
