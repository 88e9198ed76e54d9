import asyncio
import socket
import subprocess
import uuid
from contextlib import suppress
from datetime import date

import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.hospital.hl7 import listener
from adapters.hospital.hl7.adt import AdtError, acknowledgement
from adapters.hospital.hl7.identifiers import as_cx, identifiers_in
from adapters.hospital.hl7.messages import Message, escaped
from adapters.hospital.hl7.mllp import Frames, framed
from ontology import Patient
from sib import BadInput, LimitExceeded
from tests.support.fhir import NAME
from tests.support.hospital import strictly
from tests.support.server import SIB, Server

ESCAPED = r"D'Angelo\S\Niccolò \F\ Jr"
HEADER = "MSH|^~\\&|PAS|HOSP|SIBILLA|HOME|20260301090000||"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("adt"), "--kp", "none") as server:
        yield server


@pytest.fixture(scope="module")
def port(server):
    flags = ["--port", "0", "--url", server.url, "--token", server.token]
    command = [*SIB, "hospital", "listen", *flags, "--authority", "OLD=urn:oid:2.999.7"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            said = process.stdout.readline()
            assert "mllp://127.0.0.1:" in said
            yield int(said.rpartition(":")[2])
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture
def line(port):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield line


def adt(pid, event="ADT^A04^ADT_A01", tail=""):
    header = f"{HEADER}{event}|{uuid.uuid4().hex[:12]}|P|2.5.1{tail}"
    return f"{header}\rEVN||20260301090000\rPID|||{pid}\rPV1||I\r"


def answers(line, count=1):
    data = b""
    while data.count(b"\x1c\r") < count:
        data += line.recv(4096) or pytest.fail("it hung up")
    return [frame[1:].decode() for frame in data.split(b"\x1c\r")[:-1]]


def code(line, text, encoding="utf-8"):
    line.sendall(framed(text.encode(encoding)))
    (answer,) = answers(line)
    strictly(answer)
    answer = hl7.parse(answer)
    assert answer["MSA.F2"] == text.split("|")[9]
    return answer["MSA.F1"] + (answer["ERR.F3.R1.C1"] if len(answer) > 2 else "")


def stored(server, value):
    (patient,) = server.sib.records(Patient, identifiers=f"HOSP|{value}")
    return patient


@pytest.mark.parametrize(
    ("ending", "encoding", "tail"),
    [("\r", "utf-8", ""), ("\n", "latin-1", ""), ("\r\n", "latin-1", "||||||8859/1")],
)
def test_it_registers_however_the_sender_writes(server, line, subject, ending, encoding, tail):
    pid = f"A+{subject}^^^HOSP^MR~{subject}^^^OLD||{ESCAPED}^Zoë||19500131|M|||||071 1234"
    assert code(line, adt(pid, tail=tail).replace("\r", ending), encoding) == "AA"
    patient = stored(server, f"A+{subject}")
    assert (patient.family_name, patient.name) == (NAME, f"Zoë {NAME}")
    assert (patient.birth_date, patient.gender) == (date(1950, 1, 31), "male")
    assert f"urn:oid:2.999.7|{subject}" in patient.identifiers


def test_an_update_keeps_what_is_empty_and_clears_what_is_null(server, line, subject):
    assert code(line, adt(f"{subject}||Neri^Ada||19500131|F|||||071 1", "ADT^A01")) == "AA"
    assert code(line, adt(f'{subject}||Bruni^Ada|||""', "ADT^A08")) == "AA"
    patient = stored(server, subject)
    assert (patient.name, patient.gender, patient.phone) == ("Ada Bruni", None, "071 1")


def test_frames_split_joined_and_sent_twice(server, line, subject):
    first, same, later = (
        framed(adt(f"{subject}||{name}", "ADT^A08").encode()) for name in ("Old", "Old", "New")
    )
    for byte in first[:-1]:
        line.sendall(bytes([byte]))
    line.sendall(first[-1:] + b"\n" + same + later + same + first)
    assert [hl7.parse(each)["MSA.F1"] for each in answers(line, 5)] == ["AA"] * 5
    assert stored(server, subject).name == "New"


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (adt("||Neri"), "AE101"),
        (adt("1||Neri||19501331"), "AE102"),
        (adt("1||Neri", "ADT^A03"), "AR201"),
        (adt("1||Neri", "ORM^O01"), "AR200"),
        (adt("1||Neri") + adt("2||Bruni"), "AE100"),
        (adt("1||Neri", "ADT^A03", "|||AL|NE"), "CR201"),
        (adt("enhanced||Neri||1950", tail="|||AL|NE"), "CA"),
        (adt("enhanced||Neri", tail="|||NE|AL"), "AA"),
    ],
    ids=range(8),
)
def test_the_acknowledgement_says_what_was_wrong(line, message, expected):
    assert code(line, message) == expected


@pytest.mark.parametrize("both", ["{own}^^^HOSP~{tax}^^^TAX", "{tax}^^^TAX~{own}^^^HOSP^MR"])
def test_a_shared_placeholder_does_not_merge_two_people(server, line, subject, both):
    pids = [f"{both.format(own=name + subject, tax=subject)}||{name}" for name in ("Neri", "Bruni")]
    assert [code(line, adt(pid)) for pid in pids] == ["AA", "AE205"]
    assert stored(server, f"Neri{subject}").name == "Neri"


@pytest.mark.parametrize(
    ("processing", "expected"), [("T", "AR202"), ("D^T", "AR202"), ("P^T", "AA")]
)
def test_only_production_messages_change_patients(server, line, subject, processing, expected):
    assert code(line, adt(f"{subject}||Real")) == "AA"
    assert (
        code(line, adt(f"{subject}||Other", "ADT^A08").replace("|P|", f"|{processing}|"))
        == expected
    )
    assert stored(server, subject).name == ("Other" if expected == "AA" else "Real")


def test_a_visit_number_is_not_taken_for_a_record_number():
    message = Message(adt("1^^^&2.999&ISO^MR~2^^^&2.999&ISO^VN||Neri").encode())
    assert identifiers_in(message) == ["urn:oid:2.999|1"]


def test_it_acknowledges_only_what_outlives_a_kill(server, line, subject):
    line.sendall(framed(b"not HL7"))
    assert "MSA|AR|" in answers(line)[0]
    assert code(line, adt(f"{subject}||Neri")) == "AA"
    server.kill()
    line.sendall(framed(adt(f"{subject}-2||Bruni").encode()))
    line.settimeout(0.3)
    with pytest.raises(TimeoutError):
        line.recv(1)
    line.settimeout(60)
    server.start()
    assert stored(server, subject).name == "Neri"
    taken = "MSA|AA|" in answers(line)[0]  # or it ran out of patience, and says so
    assert taken == bool(server.sib.records(Patient, identifiers=f"HOSP|{subject}-2"))
    assert "ADT" in server.run("hospital", "status").stdout


@given(st.lists(st.binary().filter(lambda b: not {0x0B, 0x1C} & set(b)), max_size=4), st.data())
def test_frames_do_not_depend_on_how_tcp_cuts_them(messages, data):
    stream, frames, found = b"junk" + b"".join(map(framed, messages)), Frames(), []
    while stream:
        cut = data.draw(st.integers(1, len(stream)))
        found, stream = found + frames.feed(stream[:cut]), stream[cut:]
    assert found == messages


def test_a_frame_without_end_is_refused():
    with pytest.raises(LimitExceeded):
        Frames().feed(b"\x0b" + b"x" * (2 << 20))


TEXT = st.text(min_size=1).filter(lambda text: text == text.strip() and text != '""')


@given(
    st.sampled_from(["HOSP", "HOSP:PI", "urn:oid:2.999", "http://x.example/a&b", "L" * 30]), TEXT
)
def test_any_text_survives_as_an_identifier_and_a_name(system, text):
    message = Message(adt(f"{as_cx(f'{system}|{text}')}||{escaped(text)}").encode())
    assert (identifiers_in(message), message.get("PID", 5)) == ([f"{system}|{text}"], text)


NOISE = st.text("|^~\\&\rXF0 é", max_size=30)


@given(NOISE, NOISE)
def test_any_message_with_a_header_is_answered(header, pid):
    message = Message(f"MSH|^~\\&|{header}\rPID|{pid}".encode())
    assert all("|" in each for each in identifiers_in(message))
    answer = acknowledgement(message, AdtError(101, pid))
    if answer is None:  # only MSH-16 can ask for silence
        assert message.get("MSH", 16)
    else:
        said = Message(answer)
        assert [said.get("MSA", 1), said.get("ERR", 3)] == ["AE", "101"]
        assert said.get("MSA", 2) == (message.get("MSH", 10) or '""')


@given(st.sampled_from(["", "PID|", "MSH|", "MSH|^^^^|", "MSH|^~\\&X"]), NOISE)
def test_any_message_without_a_header_is_refused(start, rest):
    with pytest.raises(BadInput, match="must begin with MSH"):
        Message(f"{start}0{rest}".encode())


async def test_a_half_sent_frame_is_hung_up_on_and_an_idle_sender_is_not(server, monkeypatch):
    monkeypatch.setattr(listener, "_FRAME_S", 0.3)
    address = asyncio.get_running_loop().create_future()
    async with server.client() as sib:
        listening = listener.Listener(sib, "half-sent", {}, "P")
        serving = asyncio.create_task(listening.serve("127.0.0.1", 0, address.set_result))
        port = int((await address).rpartition(":")[2])
        idle, half = [await asyncio.open_connection("127.0.0.1", port) for _ in range(2)]

        async def trickle():
            half[1].write(b"\x0bMSH|")
            while not half[1].is_closing():
                half[1].write(b"x")
                await asyncio.sleep(0.05)

        trickling = asyncio.create_task(trickle())
        try:
            with suppress(ConnectionError):
                assert await asyncio.wait_for(half[0].read(), 10) == b""
            idle[1].write(framed(b"no HL7"))
            assert b"MSA|AR" in await idle[0].readuntil(b"\x1c\r")
        finally:
            for _, writer in (idle, half):
                writer.close()
            serving.cancel()
            await asyncio.wait([serving, trickling])
