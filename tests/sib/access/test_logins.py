import re

import httpx
import pytest
from websockets.sync.client import connect

from sib.core.auth.passwords import Attempts, hash_password, matches
from sib.core.limits import TooMany
from tests.support.credentials import PASSWORD, logged_in, new_login, new_token
from tests.support.sepa import Sepa
from tests.support.sockets import socket_url, subscribe

BROWSER = {"Accept": "text/html,*/*;q=0.8"}
WRITE = {"update": "INSERT DATA { GRAPH <urn:logins> { <urn:a> <urn:b> 1 } }"}


@pytest.fixture
def stranger(broker):
    with httpx.Client(base_url=broker.url, timeout=60, trust_env=False) as http:
        yield http


def cookie_of(http):
    return {"Cookie": "; ".join(f"{name}={value}" for name, value in http.cookies.items())}


def test_a_browser_is_sent_to_log_in_and_then_back(broker, stranger):
    sent = stranger.get("/subject?id=a%26b", headers=BROWSER)
    assert sent.status_code == 303
    target = httpx.URL(sent.headers["location"]).params["next"]
    form = {"name": new_login(broker, "clinician", "a"), "password": PASSWORD, "next": target}
    back = stranger.post("/login", data=form)
    assert back.headers["location"] == "/subject?id=a%26b"
    assert re.search("HttpOnly.*SameSite=lax", back.headers["set-cookie"])
    missing = stranger.get(target, headers=BROWSER)
    assert missing.status_code == 404
    assert "There is no patient or station &#39;a&amp;b&#39;." in missing.text


def test_a_program_that_accepts_html_still_gets_a_401(stranger):
    assert stranger.get("/query?query=ASK{}", headers=BROWSER).json()["status_code"] == 401


@pytest.mark.parametrize("target", ["//other.example", "/\\other.example", "/\t/x", "http://x"])
def test_the_admin_token_logs_in_and_never_leads_to_another_site(broker, stranger, target):
    answer = stranger.post("/login", data={"password": f"{broker.token}\n", "next": target})
    assert answer.headers["location"] == "/"
    assert stranger.get("/api/tokens").status_code == 200


def test_a_device_cannot_log_in(broker, stranger):
    answer = stranger.post("/login", data={"password": new_token(broker, "device", "a")})
    assert answer.status_code == 400
    assert not stranger.cookies


def test_guessing_is_stopped_even_when_it_then_hits(broker, stranger):
    name = new_login(broker, "reader")
    tries = [*["wrong"] * 5, PASSWORD]
    answers = [stranger.post("/login", data={"name": name, "password": each}) for each in tries]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429]
    assert 0 < int(answers[-1].headers["retry-after"]) <= 900


def test_attempts_are_counted_by_name_and_address_and_lapse():
    now = 0
    attempts = Attempts(lambda: now)
    for number in range(30):
        attempts.begin(f"name {number // 5}", "here")
    attempts.begin("name 0", "elsewhere")
    with pytest.raises(TooMany):
        attempts.begin("another", "here")
    now = 901
    attempts.begin("name 0", "here")


def test_a_password_matches_however_its_accents_were_typed():
    stored = hash_password("perch\u00e9 no, davvero")
    assert matches("perche\u0301 no, davvero", stored)
    assert not matches("perche no, davvero", stored)


@pytest.mark.parametrize("origin", ["http://other.example", "http://127.0.0.1:1", "null"])
def test_another_site_cannot_use_a_login(broker, origin):
    with logged_in(broker, "clinician") as http:
        assert http.post("/update", data=WRITE).status_code == 200
        for path in ("/update", "/logout", "/login"):
            assert http.post(path, data=WRITE, headers={"Origin": origin}).status_code == 403
        headers = cookie_of(http)
    with connect(socket_url(broker), origin=origin, additional_headers=headers) as socket:
        assert subscribe(socket, "ASK {}")["status_code"] == 403


def test_logging_out_ends_the_session_and_its_subscriptions(broker, stranger):
    with logged_in(broker, "reader") as http:
        headers = cookie_of(http)
        with connect(socket_url(broker), origin=broker.url, additional_headers=headers) as socket:
            assert "notification" in subscribe(socket, "ASK {}")
            assert http.post("/logout").status_code == 303
            assert "session has ended" in socket.recv(60)
    assert stranger.get("/", headers=headers).status_code == 401


def test_a_resumed_subscription_ends_with_the_session_that_resumed_it(broker, stranger):
    form = {"password": new_token(broker, "reader")}
    with Sepa(broker) as first, Sepa(broker) as second:
        asked = {"sparql": "ASK {}", "resumable": True}
        said = first.ask({"subscribe": {**asked, "authorization": form["password"]}})
        stranger.post("/login", data=form)
        (session,) = stranger.cookies.values()
        again = {**asked, "cursor": said["notification"]["cursor"], "authorization": session}
        assert "resumed" in second.ask({"subscribe": again})
        stranger.post("/logout")
        assert second.next()["status_code"] == 401
