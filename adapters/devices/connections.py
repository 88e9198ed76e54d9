"""The connection settings of each kind of device, as stored in `Device.connection`."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from adapters.common.validation import explain
from adapters.devices.mqtt.mapping import Mapping
from ontology import Device
from sib import BadInput

ZephyrStream = Literal["general", "breathing", "ecg", "rr", "acceleration", "summary"]


class _Connection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Ble(_Connection):
    user: Annotated[int, Field(ge=0, le=254)] | None = None
    consent_code: Annotated[int, Field(ge=0, le=9999)] | None = None

    @model_validator(mode="after")
    def _consent_needs_user(self) -> Self:
        if self.consent_code is not None and self.user is None:
            raise ValueError("consent_code belongs to one user: give user too")
        return self


class _Serial(_Connection):
    port: Annotated[str, Field(pattern=r"^(/[^\x00-\x1f]+|COM\d+)$")]


class Zephyr(_Serial):
    streams: Annotated[tuple[ZephyrStream, ...], Field(min_length=1)] = ("summary", "rr")


class Nonin(_Serial):
    format: Literal[2, 7, 8, 13] = 13


class AandD(_Serial):
    pass


KINDS: dict[str, type[BaseModel]] = {
    "ble": Ble,
    "zephyr": Zephyr,
    "nonin": Nonin,
    "aandd": AandD,
    "mqtt": Mapping,
}


def connection_of(device: Device) -> BaseModel:
    """Return the device's validated settings. Raise `BadInput` if the gateway cannot use them."""
    if device.kind not in KINDS:
        raise BadInput(f"the kind {device.kind!r} is unknown: use one of {', '.join(KINDS)}")
    if device.kind == "ble" and not device.mac_address:
        raise BadInput("a Bluetooth LE device needs its MAC address: `sib scan` shows it")
    try:
        return KINDS[device.kind].model_validate(device.connection or {})
    except ValidationError as error:
        raise BadInput(f"the {device.kind} connection is wrong. {explain(error)}") from None
