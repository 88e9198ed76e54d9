"""Writes the haemoglobin changes of each NIRS recording, or of every half hour of a longer one."""

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.nirs.analysis import nirs
from ontology import SIB
from ontology.biosignals import HaemoglobinChange

processor = biosignal_processor(nirs, HaemoglobinChange, (SIB.NirsIntensity,), period_s=1800)
