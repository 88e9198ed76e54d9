"""The results of the ECG, EMG, EEG, evoked-potential, NIRS and spectrum processors."""

from datetime import datetime
from typing import Annotated, Any, ClassVar

from ontology.mapping import record
from ontology.records import Result
from ontology.terms import SIB, Iri


@record
class BiosignalResult(Result):
    """The base class of results for one channel, from a period's first sample to its last.

    Attributes:
        end: The first moment after the period.
        channel: The lead, muscle or electrode that a result is about.
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.BiosignalResult, SIB.Result)
    key: ClassVar[tuple[str, ...]] = ("subject", "processor", "start", "channel")

    end: Annotated[datetime, SIB.end]
    channel: Annotated[str, SIB.biosignalChannel]


_KINDS = BiosignalResult.rdf_types


@record
class UnanalysedPeriod(Result):
    """A period whose samples could not be analysed, published instead of results.

    Attributes:
        end: The first moment after the period.
        message: Why not, and what to do.
    """

    rdf_types = (SIB.UnanalysedPeriod, SIB.Result)

    end: Annotated[datetime, SIB.end]
    message: Annotated[str, SIB.message]


@record
class HeartRateVariability(BiosignalResult):
    """The beats of up to five minutes of ECG, and the variability of their intervals.

    Attributes:
        beats_s: The time of each R peak, in seconds from `start`.
        normal_share: The fraction of R-R intervals that are not ectopic, noisy or across a gap.
        usable_share: The fraction of the recorded time with a clear enough ECG.
        mean_rate_per_min: Beats a minute, from the mean normal interval.
        sdnn_ms: The standard deviation of the normal intervals, in ms.
        rmssd_ms: The root mean square difference of successive normal intervals, in ms.
        pnn50_percent: The percentage of those differences above 50 ms.
        lf_ms2: Low-frequency power of the normal intervals by Welch's method, in ms². The
            parameters name the bands.
        hf_ms2: High-frequency power of the normal intervals by Welch's method, in ms².
        lf_hf: LF over HF power, by Welch's method.
        burg_lf_ms2: Low-frequency power from an autoregressive model, in ms².
        burg_hf_ms2: High-frequency power from an autoregressive model, in ms².
        burg_lf_hf: LF over HF power, from an autoregressive model.
    """

    rdf_types = (SIB.HeartRateVariability, *_KINDS)

    beats_s: Annotated[list[float], SIB.beatTimes]
    normal_share: Annotated[float, SIB.normalIntervalShare]
    usable_share: Annotated[float | None, SIB.usableEcgShare] = None
    mean_rate_per_min: Annotated[float | None, SIB.meanNormalRate] = None
    sdnn_ms: Annotated[float | None, SIB.sdnn] = None
    rmssd_ms: Annotated[float | None, SIB.rmssd] = None
    pnn50_percent: Annotated[float | None, SIB.pnn50] = None
    lf_ms2: Annotated[float | None, SIB.lfPower] = None
    hf_ms2: Annotated[float | None, SIB.hfPower] = None
    lf_hf: Annotated[float | None, SIB.lfHfRatio] = None
    burg_lf_ms2: Annotated[float | None, SIB.burgLfPower] = None
    burg_hf_ms2: Annotated[float | None, SIB.burgHfPower] = None
    burg_lf_hf: Annotated[float | None, SIB.burgLfHfRatio] = None


@record
class MuscleFatigue(BiosignalResult):
    """The amplitude and spectrum of an EMG, and how they change.

    Attributes:
        arv_uv: The average rectified value while the muscle is active, in µV.
        rms_uv: The RMS while the muscle is active, in µV.
        mean_frequency_hz: The centroid of a spectrum, in Hz.
        median_frequency_hz: The frequency that halves the spectrum's power.
        initial_median_frequency_hz: The median frequency over the first sixth of the active epochs.
        final_median_frequency_hz: The median frequency over the last sixth of the active epochs.
        conduction_velocity: The speed of conduction along the muscle's fibres, in m/s.
    """

    rdf_types = (SIB.MuscleFatigue, *_KINDS)

    arv_uv: Annotated[float, SIB.emgArv]
    rms_uv: Annotated[float, SIB.emgRms]
    mean_frequency_hz: Annotated[float, SIB.spectralMeanFrequency]
    median_frequency_hz: Annotated[float, SIB.spectralMedianFrequency]
    initial_median_frequency_hz: Annotated[float | None, SIB.emgInitialMedianFrequency] = None
    final_median_frequency_hz: Annotated[float | None, SIB.emgFinalMedianFrequency] = None
    conduction_velocity: Annotated[float | None, SIB.conductionVelocity] = None


@record
class EegState(BiosignalResult):
    """The band powers and entropies of an EEG channel, as means over its epochs.

    Attributes:
        delta_uv2: Power from 0.5 to 4 Hz, in µV².
        theta_uv2: Power from 4 to 8 Hz, in µV².
        alpha_uv2: Power from 8 to 13 Hz, in µV².
        beta_uv2: Power from 13 to 30 Hz, in µV².
        gamma_uv2: Power from 30 to 40 Hz, in µV².
        spectral_entropy: Shannon's entropy of the normalised spectrum, in nats.
        approximate_entropy: ApEn, with windows of 2 samples and a tolerance of 0.2 standard
            deviations.
        sample_entropy: SampEn, with the same windows and tolerance.
    """

    rdf_types = (SIB.EegState, *_KINDS)

    delta_uv2: Annotated[float | None, SIB.deltaPower] = None
    theta_uv2: Annotated[float | None, SIB.thetaPower] = None
    alpha_uv2: Annotated[float | None, SIB.alphaPower] = None
    beta_uv2: Annotated[float | None, SIB.betaPower] = None
    gamma_uv2: Annotated[float | None, SIB.gammaPower] = None
    spectral_entropy: Annotated[float | None, SIB.spectralEntropy] = None
    approximate_entropy: Annotated[float | None, SIB.approximateEntropy] = None
    sample_entropy: Annotated[float | None, SIB.sampleEntropy] = None


@record
class EvokedResponse(BiosignalResult):
    """The average of the EEG after one kind of stimulus.

    Attributes:
        stimulus: The marker whose onsets were averaged.
        stimuli: How many epochs were averaged.
        detected: Whether the average stands out from what chance gives.
        peak_to_peak_uv: The average's peak-to-peak value, in µV.
        latency_s: Seconds from the stimulus to the average's largest peak.
        snr_db: In dB: the peak-to-peak value over four standard deviations of the remaining noise.
        stimuli_needed: How many stimuli would give the target SNR.
    """

    rdf_types = (SIB.EvokedResponse, *_KINDS)
    key = (*BiosignalResult.key, "stimulus")

    stimulus: Annotated[str, SIB.stimulusName]
    stimuli: Annotated[int, SIB.stimulusCount]
    detected: Annotated[bool, SIB.responseDetected]
    peak_to_peak_uv: Annotated[float, SIB.responseAmplitude]
    latency_s: Annotated[float | None, SIB.responseLatency] = None
    snr_db: Annotated[float | None, SIB.responseSnr] = None
    stimuli_needed: Annotated[int | None, SIB.stimuliNeeded] = None


@record
class HaemoglobinChange(BiosignalResult):
    """The changes in haemoglobin that NIRS shows, against the period's first baseline.

    Attributes:
        o2hb_peak_umol_l: The largest slow change in oxyhaemoglobin, with its sign, in µmol/l.
        hhb_peak_umol_l: The largest slow change in deoxyhaemoglobin, with its sign, in µmol/l.
        band_shares: For each species, the share of its power in each band.
    """

    rdf_types = (SIB.HaemoglobinChange, *_KINDS)

    o2hb_peak_umol_l: Annotated[float, SIB.oxyhaemoglobinPeak]
    hhb_peak_umol_l: Annotated[float, SIB.deoxyhaemoglobinPeak]
    band_shares: Annotated[dict[str, Any] | None, SIB.haemoglobinBandShares] = None


@record
class SignalSpectrum(BiosignalResult):
    """A summary of a signal's Welch spectrum.

    Attributes:
        power: A signal's variance after detrending, in its unit squared.
        peak_frequency_hz: Where a spectrum is highest, in Hz.
        mean_frequency_hz: The centroid of a spectrum, in Hz.
        median_frequency_hz: The frequency that halves the spectrum's power.
    """

    rdf_types = (SIB.SignalSpectrum, *_KINDS)

    power: Annotated[float, SIB.spectralPower]
    peak_frequency_hz: Annotated[float, SIB.spectralPeakFrequency]
    mean_frequency_hz: Annotated[float, SIB.spectralMeanFrequency]
    median_frequency_hz: Annotated[float, SIB.spectralMedianFrequency]
