"""Describes the public interface of whichever gr-multipath can be imported, as plain data."""

import argparse
import inspect
import re
from importlib import import_module
from pathlib import Path

import pmt
import yaml
from chains import messages_in, tag
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import analysis, phy, positions, simulation
from gnuradio.multipath.cli.main import SUBCOMMANDS
from gnuradio.multipath.io.recordings import open_recording

# A block's other methods are called by GNU Radio or by its base class, not by users.
BLOCK_METHODS = ("set_", "configure", "provenance", "status", "qwidget", "end", "self_calibrations")
STAGES = ("sync", "demodulator", "decoder", "reencoder", "estimator", "tracker")


def signature(function):
    """Each parameter as "KIND name" or "KIND name=default"."""

    def text(parameter):
        default = parameter.default
        shown = repr(default.name if isinstance(default, Path) else default)
        return f"{parameter.kind.name} {parameter.name}" + f"={shown}" * (default is not parameter.empty)

    return [text(each) for each in inspect.signature(function).parameters.values() if each.name != "self"]


def _members(name, value):
    if not callable(value) or value is multipath.InputError or not value.__module__.startswith("gnuradio"):
        yield name, []
        return
    yield name, signature(value)
    is_block = hasattr(value, "to_basic_block") or value is multipath.sounder
    for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
        is_ours = callable(method) and (getattr(method, "__module__", None) or "").startswith(
            multipath.__name__
        )
        if is_ours and not member.startswith("_") and (not is_block or member.startswith(BLOCK_METHODS)):
            yield f"{name}.{member}", signature(method)


def names():
    packages = {"phy.": phy, "simulation.": simulation, "analysis.": analysis, "positions.": positions}
    public = {
        prefix + name: getattr(module, name)
        for prefix, module in ({"": multipath} | packages).items()
        for name in module.__all__
    }
    found = dict(member for name, value in public.items() for member in _members(name, value))
    found["recording_source(**options)"] = signature(open_recording)
    found |= {f"simulation.MODELS[{name!r}]": [] for name in simulation.MODELS}
    chain = multipath.sounder()
    return found | {f"sounder().{stage}": [] for stage in STAGES if hasattr(chain, stage)}


def flags():
    found = {}
    for subcommand in SUBCOMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"gnuradio.multipath.cli.{subcommand}").add_arguments(parser)
        for index, action in enumerate(parser._actions):
            for flag in action.option_strings or [f"(argument {index})"]:
                found[f"{subcommand} {flag}"] = {
                    "values": action.nargs,
                    "choices": action.choices and list(action.choices),
                    "required": action.required,
                }
    return found


def _with_one_antenna(vlen):
    """A flowgraph that does not set `antennas` has one."""
    if not isinstance(vlen, str):
        return vlen
    vlen = re.sub(r"antennas \* | \* antennas", "", vlen)
    return int(number[1]) if (number := re.fullmatch(r"\$\{ (\d+) }", vlen)) else vlen


def grc_blocks(folder):
    """A flowgraph names a stream port by its position, and a message port by its id."""
    found = {}
    for path in sorted(folder.glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        for each in block.get("parameters", ()):
            found[f"{block['id']} parameter {each['id']}"] = {
                key: each.get(key) for key in ("dtype", "default", "options")
            }
        for side in ("inputs", "outputs"):
            streams = [port for port in block.get(side, ()) if port["domain"] == "stream"]
            for index, port in enumerate(streams):
                found[f"{block['id']} {side} {index}"] = {
                    "dtype": port.get("dtype"),
                    "vlen": _with_one_antenna(port.get("vlen")),
                }
            for port in block.get(side, ()):
                if port["domain"] == "message":
                    found[f"{block['id']} {side} {port['id']}"] = {}
    return found


def types_in(value, name):
    """The type of a value and of everything in it, by a name such as paths[].gain[]."""
    found = {name: type(value).__name__}
    if isinstance(value, dict):
        for key, item in value.items():
            found |= types_in(item, f"{name}.{key}")
    elif isinstance(value, list | tuple) and value:
        found |= types_in(value[0], f"{name}[]")
    return found


def messages():
    """The fields of every message and tag, as from_pmt gives them."""
    radios = simulation.Radios(snr_db=30)
    samples, _ = simulation.simulate([(0, 0, 0), (400, 0, -6)], 2, radios, length=1500, seed=0)
    tags = [tag(0, "rx_time", pmt.make_tuple(pmt.from_uint64(10**9), pmt.from_double(0)))]
    tags += [tag(offset, "rx_freq", pmt.from_double(5.9e9)) for offset in (0, len(samples) - 3000)]
    sync, demodulator, decoder = (
        multipath.frame_sync(),
        multipath.ofdm_demodulator(),
        multipath.frame_decoder(),
    )
    reencoder, tracker = multipath.symbol_reencoder(), multipath.path_tracker()
    estimator, graph = multipath.multipath_estimator(psdu=True, arrays=True), gr.top_block()
    graph.connect(
        blocks.vector_source_c(samples, tags=tags), sync, demodulator, decoder, reencoder, estimator
    )
    graph.connect((reencoder, 1), (estimator, 1))
    graph.msg_connect(estimator, "paths", tracker, "paths")
    ports = {"status": sync, "psdu": decoder, "records": decoder, "paths": tracker}
    stores = {port: blocks.message_debug() for port in ports}
    for port, block in ports.items():
        graph.msg_connect(block, port, stores[port], "store")
    streams = {"Y": decoder, "H": estimator}
    sinks = {name: blocks.vector_sink_c(52) for name in streams}
    for name, block in streams.items():
        graph.connect(block, sinks[name])
    graph.run()

    found = {}
    for port, store in stores.items():
        found |= types_in(messages_in(store)[0], f"message {port}")
    for name, sink in sinks.items():
        for each in sink.tags():
            found |= types_in(multipath.from_pmt(each.value), f"tag on {name} {each.key}")
    # These keys of the `frame` tag are the blocks' own, and None says nothing of a field's type.
    return {
        name: None if kind == "NoneType" else kind
        for name, kind in found.items()
        if not name.endswith((".lead_s", ".found_at"))
    }


def describe(grc_folder):
    return {"names": names(), "flags": flags(), "grc": grc_blocks(grc_folder), "messages": messages()}


def scene_geometry(path):
    """All that a scene file says: its numbers, and each vehicle's paths at two times."""
    scene = simulation.Scene.load(path)
    numbers = [scene.duration, scene.center_freq, scene.bandwidth, scene.snr_db]
    texts = []
    if scene.format >= 2:
        numbers += [scene.origin.latitude_deg, scene.origin.longitude_deg, scene.start_utc]
    if scene.format >= 3:
        numbers += [scene.path_loss_exponent, *scene.antenna_axis]
    for vehicle in scene.vehicles:
        numbers += [vehicle.length, vehicle.mcs, vehicle.frames_per_second, vehicle.clock_ppm]
        for time in (0.0, 0.15):
            paths, labels = scene.paths(vehicle, time)
            texts += [vehicle.address, *labels]
            for each in paths:
                numbers += [each.delay * 1e9, each.doppler, float(abs(each.gain))]
    return {"numbers": numbers, "texts": texts}
