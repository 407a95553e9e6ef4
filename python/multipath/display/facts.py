"""Says when, where and with what a campaign was measured."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..analysis.campaign import Campaign
from ..positions import Position, separation
from ..text import plural

_STILL_M = 20.0  # Fixes that lie within this of each other are those of one place.


def _listed(texts: Iterable[str], otherwise: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts))) or otherwise


def _part(provenance: Any, name: str) -> dict[str, Any]:
    return part if isinstance(part := provenance.get(name), dict) else {}


def _when(campaign: Campaign) -> str:
    if not 0 <= campaign.first_utc <= campaign.last_utc < 2**35:
        return "not known, since the frames have no utc"
    first, last = (
        time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(each))
        for each in (campaign.first_utc, campaign.last_utc)
    )
    return f"{first} to {last[11:] if last[:10] == first[:10] else last} UTC"


def _place(places: np.ndarray) -> str:
    middle = Position(*places[len(places) // 2])
    reach = max(separation(middle, Position(*each))[0] for each in places[:: math.ceil(len(places) / 200)])
    where = f"latitude {middle.latitude_deg:.5f}°, longitude {middle.longitude_deg:.5f}°"
    return f"at {where}" if reach < _STILL_M else f"within {reach:.0f} m of {where}"


def _where(campaign: Campaign) -> str:
    if len(campaign.route):
        return f"the receiver was {_place(campaign.route)}"
    if len(campaign.sender_places):
        return f"the senders were {_place(campaign.sender_places)}"
    return "not known, since the records have no positions"


def _carrier(campaign: Campaign) -> str:
    carriers = _listed((f"{each / 1e6:.10g} MHz" for each in sorted(campaign.carriers)), "not known")
    widths = (_part(each, "settings").get("bandwidth") for each in campaign.provenances)
    width = _listed((f"{each / 1e6:g} MHz" for each in widths if isinstance(each, int | float)), "")
    return f"{carriers}, with a bandwidth of {width}" if width else carriers


def _radio(given: dict[str, Any]) -> str:
    parts = [given.get("hardware"), given.get("device")]
    if "device" in given:
        parts += [f"gain {given.get('gain')} dB", given.get("antenna") and f"port {given['antenna']}"]
    elif isinstance(files := given.get("files"), list) and files:
        more = f" and {len(files) - 1} more" * (len(files) > 1)
        parts.append(
            f"{'recorded in' if given.get('hardware') else 'not known; recorded in'} {files[0]}{more}"
        )
    return ", ".join(map(str, filter(None, parts)))


def _calibration(campaign: Campaign) -> str:
    kinds = {None: "none", "self": "learnt from the frames themselves", "cable": "from a calibration file"}
    used = (
        f"{kinds.get(kind, kind)} for {plural(count, 'frame')}"
        for kind, count in campaign.calibrations.most_common()
    )
    files = (_part(each, "calibration") for each in campaign.provenances)
    made = (
        f"the file was made by the method {each.get('method', 'cable')} from {each.get('frames')} frames"
        for each in files
        if each
    )
    return _listed((*used, *made), "none, since no frame has paths")


def facts_of(campaign: Campaign) -> dict[str, str]:
    frames = plural(campaign.frames, "frame")
    counts = f"{campaign.failed} had a wrong FCS, {campaign.clipped} were clipped"
    return {
        "When": _when(campaign),
        "Where": _where(campaign),
        "Carrier": _carrier(campaign),
        "Radio": _listed((_radio(_part(each, "input")) for each in campaign.provenances), "not known"),
        "Calibration": _calibration(campaign),
        "Frames": f"{frames}, of which {counts} and {campaign.skipped} were skipped",
        "Measured by": _listed(
            (f"gr-multipath {each.get('version')}" for each in campaign.provenances), "not known"
        ),
    }
