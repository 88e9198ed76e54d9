"""Writes the fatigue of each EMG recording, or of every ten minutes of a longer one."""

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.emg.analysis import emg
from kps.biosignals.frp.inputs import muscle_named
from ontology import SIB
from ontology.biosignals import MuscleFatigue

processor = biosignal_processor(
    emg,
    MuscleFatigue,
    (SIB.Emg,),
    period_s=600,
    # Skip the channels of a flexion-relaxation test, in which the force is not constant.
    wanted=lambda stream: not muscle_named(stream.name),
)
