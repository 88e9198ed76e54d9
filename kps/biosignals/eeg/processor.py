"""Writes the state of each EEG channel for every five minutes."""

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.eeg.analysis import eeg
from ontology import SIB
from ontology.biosignals import EegState

processor = biosignal_processor(eeg, EegState, (SIB.Eeg,), period_s=300)
