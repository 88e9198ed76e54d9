import socket
import socketserver
import threading

import pytest

from kps.platform.notifier.recipients import load_recipients
from kps.platform.notifier.sending import send
from ontology import Severity
from sib import BadInput

TWILIO = f"twilio://AC{'0' * 32}:s3cr3t@+15555550100"  # only ever parsed
MAIL = "mailto://user:s3cr3t@127.0.0.1:2525?from=sibilla@example.org"


class MailServer(socketserver.StreamRequestHandler):
    """Just enough SMTP. It refuses the addresses in `server.unknown`."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        accepted = []
        for line in self.rfile:
            verb, reply = line[:4].upper(), b"250 ok"
            if verb == b"RCPT":
                address = line.decode().partition("<")[2].partition(">")[0]
                if address in self.server.unknown:
                    reply = b"550 no such mailbox"
                else:
                    accepted.append(address)
            elif verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                while self.rfile.readline() not in (b".\r\n", b""):
                    pass
                self.server.received += accepted
                accepted = []
            self.wfile.write(reply + b"\r\n")


@pytest.fixture
def mail():
    with socketserver.TCPServer(("127.0.0.1", 0), MailServer) as server:
        server.unknown, server.received = {"gone@example.org"}, []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("joined", [",", "&cc=", "&bcc="])
def test_a_retry_goes_only_to_the_target_that_failed(mail, joined):
    url = f"mailto://127.0.0.1:{mail.server_address[1]}?from=sibilla@example.org"
    page = (f"{url}&to=nurse@example.org{joined}gone@example.org", "A", "B", Severity.SEVERE)
    second = send(*page, send(*page).reached)
    assert second.cause.startswith("the mail server refused it with code 550; its other targets")
    assert mail.received == ["nurse@example.org"]
    mail.unknown.clear()
    assert send(*page, second.reached).cause is None
    assert mail.received == ["nurse@example.org", "gone@example.org"]


def test_a_closed_port_is_given_as_the_cause():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"json://127.0.0.1:{unused.getsockname()[1]}/s3cr3t"
        assert send(url, "A", "B", Severity.MINOR).cause == "the connection was refused"


@pytest.mark.parametrize(
    "url",
    [
        f"{TWILIO}/3931",
        f"{TWILIO}/+15555550101/3931",
        f"{TWILIO}/+15555550101,3931",
        f"{TWILIO}?to=+15555550101,3931",
        f"{MAIL}&to=nurse.example.org",
        f"{MAIL}&to=doctor@example.org,nurse.example.org",
        f"{MAIL}&to=doctor@example.org&cc=nurse",
    ],
)
def test_a_url_with_a_target_that_would_be_dropped_is_refused(url):
    with pytest.raises(BadInput, match="someone would not be told") as refusal:
        load_recipients({"SIB_NOTIFY": url})
    assert "s3cr3t" not in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    [
        f"{TWILIO}/+15555550101/+15555550102",
        f"{TWILIO}?to=+15555550101,+15555550102",
        f"{MAIL}&to=doctor@example.org,Night%20Nurse<nurse@example.org>&cc=ward@example.org",
        MAIL,
    ],
)
def test_a_url_with_sound_targets_is_taken(url):
    assert len(load_recipients({"SIB_NOTIFY": url})) == 1
