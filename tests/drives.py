"""Records of drives whose channel is known."""

import json

import numpy as np
from frames import measure
from gnuradio.multipath.simulation import Radios, Rays
from gnuradio.multipath.simulation.traffic import Burst, random_psdu, render

ADDRESS = "02:00:00:00:00:01"


def record_of(components, time=0.0, paths=None, **fields):
    """A 400-byte frame's record. A component is (ns, Hz, gain), and those after `paths` are scatter."""
    entries = [
        {"delay_ns": float(ns), "doppler_hz": float(hz), "gain": [complex(gain).real, complex(gain).imag]}
        for ns, hz, gain in components
    ]
    paths = len(entries) if paths is None else paths
    head = {"format": 1, "time_s": time, "mcs": 2, "length": 400, "fcs_ok": True, "transmitter": ADDRESS}
    return head | {"paths": entries[:paths], "scatter": entries[paths:]} | fields


def gaussian(rng, count=None):
    return (rng.standard_normal(count) + 1j * rng.standard_normal(count)) / np.sqrt(2)


def phase(rng):
    return np.exp(2j * np.pi * rng.random())


def write_records(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def measured(bursts, snr_db, seed=0):
    """Sends frames one by one, and returns the records of those that decode, with the times of the bursts."""
    rng, records = np.random.default_rng(seed), []
    for burst in bursts:
        alone = Burst(580, burst.psdu, burst.mcs, burst.seed, burst.paths, burst.radios)
        samples = np.concatenate([chunk for _, chunk in render([alone], Radios(snr_db), 10e6, rng)])
        records += [record | {"time_s": burst.start / 10e6} for record in measure(samples)]
    return records


def receding_drive(exponent, frames, seed=0, shadowing_db=4.0):
    """What the receiver hears of a sender that drives north from 10 m to 1 km, with 0 dB at 600 m."""
    rng, distances, bursts = np.random.default_rng(seed), np.geomspace(10, 1000, frames), []
    for index, distance in enumerate(distances):
        level = 10 ** ((-10 * exponent * np.log10(distance / 600) + shadowing_db * rng.normal()) / 20)
        rays = Rays([0, 400e-9], [0, 300], level * np.array([1, 0.2 * phase(rng)]))
        psdu = random_psdu(60, rng, sequence=index)
        bursts.append(Burst.over_rays(index * 10**6, psdu, 2, 1, rays, Radios(), 10e6))
    records = measured(bursts, 0, seed)
    for record in records:
        distance = distances[round(record["time_s"] * 10)]
        record |= {
            "distance_m": distance,
            "receiver_position": {"latitude_deg": 48.0, "longitude_deg": 11.0, "speed_mps": None},
            "sender_position": {"latitude_deg": 48 + distance / 111_195, "longitude_deg": 11.0},
        }
    return records
