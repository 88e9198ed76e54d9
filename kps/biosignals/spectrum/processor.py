"""Sums up the spectrum of every half hour of a signal whose kind the vocabulary does not know."""

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.evoked.stimuli import is_marker
from kps.biosignals.spectrum.analysis import spectrum
from ontology import SIB
from ontology.biosignals import SignalSpectrum

processor = biosignal_processor(
    spectrum,
    SignalSpectrum,
    (SIB.Signal,),
    period_s=1800,
    # Slower streams would be cut at every sample, and markers have no spectrum of interest.
    wanted=lambda stream: (stream.rate_hz or 0) >= 1 and not is_marker(stream),
)
