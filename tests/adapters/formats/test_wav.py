import struct
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import sib
from adapters.formats.sound_profile import Profiler
from ontology.sound import BANDS, CLIPPED, LEVEL


def tone(rate_hz, seconds=1, amplitude=0.5):
    return amplitude * np.sin(2 * np.pi * 340 * np.arange(seconds * rate_hz) / rate_hz)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("wav") / "sound.wav"


def profile(path, **options):
    return sib.read(path, sib.ReadOptions(**options)).signals[0].values


@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
@pytest.mark.parametrize(("rate_hz", "form"), [(2000, "WAV"), (22050, "RF64"), (48000, "WAVEX")])
def test_every_kind_of_wav_gives_the_same_levels(path, subtype, rate_hz, form):
    soundfile.write(path, tone(rate_hz), rate_hz, subtype, format=form)
    rows = profile(path)[3:]
    assert rows[:, LEVEL] == pytest.approx(-9.03, abs=0.1)
    assert rows[:, BANDS][:, 6] == pytest.approx(-9.03, abs=0.3)
    assert (sib.read(path).notes, rows[:, CLIPPED].any()) == ([], False)


def test_stereo_is_read_from_the_louder_side_or_the_one_asked_for(path):
    soundfile.write(path, np.outer(tone(8000), [0.1, -1]), 8000, "PCM_24")
    assert profile(path)[5, LEVEL] == pytest.approx(-9.03, abs=0.1)
    assert profile(path, extra={"channel": "1"})[5, LEVEL] == pytest.approx(-29.03, abs=0.1)


@pytest.mark.parametrize("claimed", [0, 4000, 10**8, 0xFFFFFFFF])
def test_a_header_left_unfinished(path, claimed):
    soundfile.write(path, tone(8000, 2), 8000, "PCM_16")
    whole, data = profile(path), path.read_bytes()
    path.write_bytes(
        data[:4] + bytes(4) + data[8:40] + struct.pack("<I", claimed) + data[44:] + b"\1"
    )
    assert "unfinished" in sib.read(path).notes[0]
    np.testing.assert_array_equal(profile(path), whole)


def test_tags_after_the_sound_are_not_sound(path):
    soundfile.write(path, tone(8000), 8000, "PCM_16")
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 4000) + b"x" * 4000)
    assert (len(profile(path)), sib.read(path).notes) == (20, [])


@pytest.mark.parametrize("ceiling", [1, 0.6])
def test_clipping(path, ceiling):
    soundfile.write(path, tone(8000, amplitude=2).clip(-ceiling, ceiling), 8000, "PCM_16")
    assert profile(path)[:, CLIPPED].all()


@settings(max_examples=20)
@given(st.lists(st.integers(0, 16000), max_size=6))
def test_blocks_change_no_profile(cuts):
    samples, profiler = np.random.default_rng(0).normal(0, 0.1, 16000).astype("f4"), Profiler(16000)
    parts = np.concatenate([profiler.feed(part) for part in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(parts, Profiler(16000).feed(samples), atol=0.25)  # one rounding


@given(st.integers(4, 60), st.binary(max_size=4), st.integers(12, 2000))
def test_a_damaged_file_is_read_or_refused(path, at, damage, length):
    soundfile.write(path, np.outer(tone(2000), [1, 1]), 2000, "PCM_16")
    data = path.read_bytes()
    path.write_bytes((data[:at] + damage + data[at + len(damage) :])[:length])
    with suppress(sib.BadInput):
        assert np.isfinite(profile(path)).all()


def test_profiler_keeps_its_released_import_path():
    from adapters import sound
    from adapters.formats import sound_profile

    assert sound.Profiler is sound_profile.Profiler
