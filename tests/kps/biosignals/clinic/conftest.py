import pytest

from adapters.simulators.demo import clinic
from ontology import Origin, Patient
from ontology.biosignals import (
    EegState,
    EvokedResponse,
    HaemoglobinChange,
    MuscleFatigue,
    SignalSpectrum,
)
from tests.support.clinic import MORNING, TEST
from tests.support.frp import written
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms

NAMES = ("frp", "ecg", "emg", "eeg", "evoked", "nirs", "spectrum")


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    flags = [flag for name in NAMES for flag in ("--kp", name)]
    with Server(
        tmp_path_factory.mktemp("clinic"), "--open", *flags, "--parameter", "ecg.refresh_s=0.5"
    ) as server:
        server.sib.publish(Patient(id="demo-a"), *clinic._laboratory(MORNING), origin=Origin.IMPORT)
        for kind in (MuscleFatigue, EegState, EvokedResponse, HaemoglobinChange, SignalSpectrum):
            eventually(lambda kind=kind: server.sib.records(kind, subject="demo-a"))
        yield server
        server.settle(*NAMES)
        assert_conforms(server)


@pytest.fixture(scope="package")
def paths(tmp_path_factory):
    return written(TEST, tmp_path_factory.mktemp("files"))
