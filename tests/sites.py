"""Records of a scene with positions, as a receiver would list them, but made straight from its rays."""

import json

import numpy as np
from gnuradio.multipath.positions import Position, on_plane
from gnuradio.multipath.positions.geodesy import offset
from gnuradio.multipath.simulation import Scene
from gnuradio.multipath.simulation.scene_file import BUILT_IN, scene_arguments

SQUARE = json.loads(BUILT_IN["square"].read_text())
ORIGIN = Position(*SQUARE["origin_deg"])


def scene_of(**changes):
    content = SQUARE | changes
    return Scene(
        **scene_arguments(content | {"walls": [wall | {"scattering": 0} for wall in content["walls"]]})
    )


def listed(rays, rng, angles):
    """The strongest rays that lie apart, each with errors of 6 ns and 20 Hz, and the first one's Doppler."""
    power, kept = np.abs(rays.gain) ** 2, []
    for index in np.argsort(-power)[: np.sum(power > 1e-3 * power.max())]:
        if len(kept) < 8 and all(
            np.hypot(
                (rays.delay[index] - rays.delay[each]) / 60e-9,
                (rays.doppler[index] - rays.doppler[each]) / 900,
            )
            > 1
            for each in kept
        ):
            kept.append(index)
    first, *echoes = sorted(kept, key=lambda index: rays.delay[index])
    paths = [
        {
            "delay_ns": (rays.delay[index] - rays.delay[first]) * 1e9 + 6 * rng.normal() * (index != first),
            "doppler_hz": rays.doppler[index] - rays.doppler[first] + 20 * rng.normal() * (index != first),
            "delay_std_ns": 8.0,
            "doppler_std_hz": 27.0,
            "power_db": 10 * np.log10(power[index] / power.max()),
        }
        | (
            {
                "angle_deg": float(np.clip(rays.angle_deg[index] + 2 * rng.normal(), -90, 90)),
                "angle_std_deg": 2.0,
            }
            if angles
            else {}
        )
        for index in (first, *echoes)
    ]
    return paths, rays.doppler[first]


def records_of(scene, gps_m=1.5, seed=0, angles=False):
    """Each GPS has a steady error. What they have in common is taken out, since no map could know it."""
    rng, records = np.random.default_rng(seed), []
    errors = rng.normal(0, gps_m, (len(scene.vehicles) + 1, 2))
    errors -= errors.mean(axis=0)
    for count, time in enumerate(np.arange(0, scene.duration, 0.1 / len(scene.vehicles))):
        vehicle = scene.vehicles[own := count % len(scene.vehicles)]
        if rays := scene.rays(vehicle, time):
            paths, doppler = listed(rays, rng, angles)
            record = {
                "format": 1,
                "time_s": time,
                "transmitter": vehicle.address,
                "paths": paths,
                "power_dbfs": 10 * np.log10(np.sum(np.abs(rays.gain) ** 2)) + rng.normal(),
                "cfo_hz": 1e4 * own + doppler + 4 * rng.normal(),
            }
            for name, mover, error in (
                ("sender", vehicle, errors[own]),
                ("receiver", scene.receiver, errors[-1]),
            ):
                record[f"{name}_position"] = on_plane(
                    ORIGIN, *(mover.at(time)[:2] + error), tuple(mover.velocity[:2])
                )._asdict()
            records.append(record)
    return records


def metres_of(line):
    return np.array([offset(ORIGIN, Position(north, east)) for east, north in line])


def distance_to_truth(line, scene):
    """The furthest that an end lies from all walls and all reflectors that stand still."""
    pieces = [(np.array(wall.start), np.array(wall.end)) for wall in scene.walls]
    pieces += [(each.at(0)[:2],) * 2 for each in scene.reflectors if not each.velocity.any()]

    def distance(point, start, end):
        share = np.clip((point - start) @ (end - start) / max((end - start) @ (end - start), 1e-9), 0, 1)
        return np.hypot(*(point - start - share * (end - start)))

    return max(
        min((distance(point, *piece) for piece in pieces), default=np.inf) for point in metres_of(line)
    )
