"""Writes the response to each marker that comes often enough in half an hour of EEG."""

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.evoked.analysis import evoked
from kps.biosignals.evoked.stimuli import is_marker, stimuli_in
from ontology import SIB
from ontology.biosignals import EvokedResponse

processor = biosignal_processor(
    evoked,
    EvokedResponse,
    (SIB.Eeg, SIB.Marker, SIB.Signal),
    period_s=1800,
    wanted=lambda stream: stream.observed_property == SIB.Eeg or is_marker(stream),
    applies=lambda recording: bool(recording.find(SIB.Eeg) and stimuli_in(recording)),
)
