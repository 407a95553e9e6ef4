"""Turns a ray tracer's output into the rays of each frame. docs/simulation.md lists the columns."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .ray_columns import Columns, read_columns
from .ray_traffic import Snapshot
from .rays import Rays

# The Doppler's limit is that of a model's path, and the power's keeps its gain within a float.
_LIMITS = {"doppler_hz": 1e6, "power_db": 3000.0, "angle_deg": 360.0}
_GAIN_FORMS = (("gain",), ("gain_re", "gain_im"), ("power_db", "phase_deg"))
_LEAST_DELAY_NS = 1e-3  # This is 0.3 mm of path, so a file whose delays are all smaller holds seconds.


def read_rays(path: str | Path) -> list[Snapshot]:
    """Reads a CSV or .npz file with a row for each ray, and returns its snapshots in order."""
    try:
        return _snapshots(read_columns(path))
    except InputError as error:
        raise InputError(f"the ray file {path}: {error}") from None


def _check(columns: Columns) -> None:
    values = columns.values
    for name in ("delay_ns", "doppler_hz"):
        if name not in values:
            raise InputError(f"it has no column {name}")
    if "snapshot" not in values and "time_s" not in values:
        raise InputError("it needs a column snapshot or time_s, which tells each ray's frame")
    if not (count := len(values["delay_ns"])):
        raise InputError("it holds no rays")
    for name, column in values.items():
        if len(column) != count and not (name == "time_s" and "snapshot" in values):
            raise InputError(f"{name} has {len(column)} values, but delay_ns has {count}")
        if name == "label":
            continue
        good, what = np.isfinite(column), "finite"
        if name in _LIMITS:
            good, what = np.abs(column) <= _LIMITS[name], f"from {-_LIMITS[name]:g} to {_LIMITS[name]:g}"
        elif name == "snapshot":
            good, what = good & (column >= 0) & (column == np.round(column)), "a whole number from 0 up"
        elif name == "diffuse":
            good, what = np.isin(column, (0, 1)), "true or false"
        if not good.all():
            row = int(good.argmin())
            raise InputError(f"{columns.place(row)}: {name} must be {what}, not {column[row]}")


def _gain(values: dict[str, np.ndarray]) -> np.ndarray:
    form = next((form for form in _GAIN_FORMS if values.keys() >= set(form)), None)
    if form is None:
        raise InputError("it needs the column gain, or gain_re and gain_im, or power_db and phase_deg")
    if form == ("gain",):
        if "phase_deg" in values and not values["gain"].imag.any():
            raise InputError("a real gain does not go with phase_deg; give a complex gain, or power_db")
        return values["gain"]
    first, second = (values[name].astype(float) for name in form)
    return first + 1j * second if "gain_re" in form else 10 ** (first / 20) * np.exp(1j * np.radians(second))


def _ray_times(columns: Columns) -> np.ndarray | None:
    """Returns each ray's time, from a column that has one for each ray or one for each snapshot."""
    times, snapshot = columns.values.get("time_s"), columns.values.get("snapshot")
    if times is None or snapshot is None or len(times) == len(snapshot):
        return times
    if snapshot.max() >= len(times):
        raise InputError(
            f"{columns.place(int(snapshot.argmax()))}: snapshot {snapshot.max():g} has no time, since time_s "
            f"has {len(times)} values and snapshots count from 0"
        )
    return times[snapshot.astype(int)]


def _snapshots(columns: Columns) -> list[Snapshot]:
    _check(columns)
    values, times = columns.values, _ray_times(columns)
    labels = [str(label) for label in values.get("label", ())]
    delay = values["delay_ns"].astype(float) * 1e-9
    rays = Rays(
        delay, values["doppler_hz"], _gain(values), values.get("diffuse"), labels, values.get("angle_deg")
    )
    if not rays.gain.any():
        raise InputError("all of its gains are zero")
    if 0 < (longest := np.abs(values["delay_ns"][rays.gain != 0]).max()) < _LEAST_DELAY_NS:
        raise InputError(f"its longest delay_ns is {longest:g}, which looks like seconds; give nanoseconds")

    key = values.get("snapshot", times)
    order = np.argsort(key, kind="stable")
    snapshots = []
    for rows in np.split(order, np.unique(key[order], return_index=True)[1][1:]):
        if times is not None and len(other := rows[times[rows] != times[rows[0]]]):
            raise InputError(
                f"{columns.place(other[0])}: time_s is {times[other[0]]}, but {columns.place(rows[0])} gives "
                f"{times[rows[0]]} for the same snapshot"
            )
        time = None if times is None else float(times[rows[0]])
        snapshots.append(Snapshot(rays.select(rows), time, columns.place(rows[0])))
    return snapshots
