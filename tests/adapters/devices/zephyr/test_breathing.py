from adapters.devices.zephyr.decoder import Decoder
from ontology import SIB

REAL_FRAME = "0221203bdc07091a59c5d8030002f81f7ffbe587df7df6d9575f7df5d9875f7f000a08f303"


def test_a_real_breathing_packet():
    decoder = Decoder()
    decoder.feed(bytes.fromhex(REAL_FRAME), last=True)
    (signal,) = decoder.take(lambda clock: clock, [])
    assert signal.observed_property == SIB.BreathingWaveform
    steps = [0, 0, -1, -4, -5, -7, -8, -9, -10, -10, -11, -11, -11, -10, -8, -3, 0, 2]
    assert (signal.values - signal.values[0]).tolist() == steps
