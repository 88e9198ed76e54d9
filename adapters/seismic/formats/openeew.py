"""OpenEEW's JSON packets, singly or as a file of one a line, and its list of devices."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adapters.seismic import components
from adapters.seismic.components import Component, Site
from adapters.seismic.formats import ascii
from ontology import SIB
from ontology.seismic import SeismicChannel
from sib import BadInput, Reader, ReadOptions, Recording, read_text

NETWORK = "OpenEEW"
_AXES = ("x", "y", "z")
_GAL = 0.01


def check_axis(vertical: str) -> None:
    if vertical not in _AXES:
        raise BadInput(f"the vertical axis must be x, y or z, not {vertical!r}")


def parse(payload: str | bytes, sites: Mapping[str, Site], vertical: str = "x") -> list[Component]:
    """Parse a packet into components. `device_t` is the time of its last sample."""
    try:
        packet = json.loads(payload)
        code = f"{NETWORK}.{packet['device_id']}"
        parts = packet.get("traces") or [packet]
        axes = {a: np.concatenate([part[a] for part in parts], dtype=np.float64) for a in _AXES}
        rate_hz, last = float(packet.get("sr") or parts[0]["sr"]), float(packet["device_t"])
        (count,) = {len(values) for values in axes.values()}
        first = np.datetime64(round((last - (count - 1) / rate_hz) * 1e6), "us")
        if not (count and code.isprintable() and code == code.strip() and axes["x"].ndim == 1):
            raise ValueError(code)
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError):
        raise BadInput(
            "an OpenEEW packet is JSON with device_id, device_t, sr, and x, y and z of one length"
        ) from None
    times = components.regular(first, rate_hz, count)
    return [
        Component(
            site=sites.get(code) or Site(code),
            code=f"{code}..{axis}",
            times=times,
            values=values * _GAL,
            rate_hz=rate_hz,
            measures=SIB.GroundAcceleration,
            epochs=[
                SeismicChannel(
                    subject=code, code=f"{code}..{axis}", vertical=axis == vertical, sensor=NETWORK
                )
            ],
        )
        for axis, values in axes.items()
    ]


def is_device_list(path: Path) -> bool:
    try:
        text = ascii.head(path) if path.suffix.lower() == ".json" else ""
    except BadInput:
        return False
    return text.startswith("[") and '"device_id"' in text and '"latitude"' in text


def read_sites(paths: Sequence[Path]) -> dict[str, Site]:
    """Read the sites from the device lists among `paths`. A device's last entry wins."""
    sites = {}
    for path in filter(is_device_list, paths):
        try:
            devices: list[dict[str, Any]] = json.loads(read_text(path))
            for device in devices:
                code = f"{NETWORK}.{device['device_id']}"
                place = components.position(float(device["latitude"]), float(device["longitude"]))
                sites[code] = Site(code, None, place, ascii.number(str(device.get("elev"))))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise BadInput(
                f"{path.name} must be a JSON list of device_id, latitude and longitude"
            ) from None
    return sites


def _recognises(path: Path, _: bytes) -> bool:
    text = ascii.head(path)
    return is_device_list(path) or (
        text.startswith("{") and all(f'"{key}"' in text for key in ("device_id", "device_t", "x"))
    )


def _read(path: Path, options: ReadOptions) -> Recording:
    if is_device_list(path):
        return components.description(path, f"OpenEEW list of {len(read_sites([path]))} devices")
    sites, vertical = read_sites(options.others), options.extra.get("vertical", "x")
    check_axis(vertical)
    return components.recording_of_packets(
        path, "OpenEEW packets", lambda line: parse(line, sites, vertical), options
    )


reader = Reader(description="OpenEEW packets", recognises=_recognises, read=_read)
