import json
import queue
import stat

import httpx
import pytest
import trustme
from sepy.SEPA import SEPA
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from ontology import Patient
from sib import BadInput, BlockingClient
from sib.cli.token import RoleName
from sib.core.grants import Role
from tests.support.credentials import PASSWORD, logged_in, new_token, revoke
from tests.support.server import Server, eventually, run_sib
from tests.support.sockets import socket_url, subscribe

ASK = {"query": "ASK {}"}


def post(server, path, **options):
    return httpx.post(server.url + path, timeout=60, trust_env=False, **options)


def status_with(server, token):
    with server.http(token) as http:
        return http.get("/query", params=ASK).status_code


def stored_bytes(server):
    return b"".join(path.read_bytes() for path in server.data.glob("*.sqlite*"))


def test_the_command_offers_every_role():
    assert list(RoleName) == list(Role)


def test_a_token_is_created_listed_and_revoked_and_never_stored(broker, subject):
    made = broker.run("token", "create", subject, "--role", "reader", "--subject", "a b")
    token = made.stdout.strip()
    assert status_with(broker, token) == 200
    listed = {
        each["name"]: each
        for each in json.loads(broker.run("token", "list", "--json").stdout)["credentials"]
    }
    assert (listed[subject]["role"], listed[subject]["subjects"]) == ("reader", ["a b"])
    assert token[4:].encode() not in stored_bytes(broker)
    broker.run("token", "revoke", subject)
    assert status_with(broker, token) == 401


def test_a_login_takes_its_password_from_a_pipe_and_stores_a_hash(broker, subject):
    flags = ("--role", "clinician", "--all-subjects", "--login")
    broker.run("token", "create", subject, *flags, input=f"{PASSWORD}\n")
    assert post(broker, "/login", data={"name": subject, "password": PASSWORD}).status_code == 303
    assert PASSWORD.encode() not in stored_bytes(broker)


@pytest.mark.parametrize(
    ("wanted", "status", "reason"),
    [
        ({"role": "device"}, 400, "name its subjects"),
        ({"role": "device", "subject": ["a"]}, 422, "subject"),
        ({"role": "admin", "subjects": ["a"]}, 400, "every subject"),
        ({"role": "admin", "name": "admin"}, 409, "exists"),
        ({"role": "admin", "name": "bundled processors"}, 400, "cannot name"),
        ({"role": "admin", "name": "a/b"}, 400, "cannot name"),
        ({"role": "admin", "password": "short"}, 400, "10"),
    ],
)
def test_a_doubtful_credential_is_refused(broker, wanted, status, reason):
    with broker.http() as http:
        answer = http.post("/api/tokens", json={"name": "doubtful", **wanted})
    assert answer.status_code == status
    assert reason in answer.json()["error_description"]


def test_oauth_gives_a_token_that_cannot_renew_itself_and_dies_with_its_client(broker, subject):
    secret, form = new_token(broker, "reader", name=subject), {"grant_type": "client_credentials"}
    issued = post(broker, "/oauth/token", data=form, auth=(subject, secret))
    assert (issued.status_code, issued.json()["expires_in"]) == (200, 3600)
    token = issued.json()["access_token"]
    assert status_with(broker, token) == 200
    in_form = {**form, "client_id": subject, "client_secret": secret}
    assert post(broker, "/oauth/token", data=in_form).status_code == 200
    for wrong in ((subject, token), (subject, "x"), ("admin", secret)):
        assert (
            post(broker, "/oauth/token", data=form, auth=wrong).json()["error"] == "invalid_client"
        )
    revoke(broker, subject)
    new_token(broker, "reader", name=subject)
    assert status_with(broker, token) == 401


def test_sepa_registers_and_gets_a_token_in_both_shapes(broker, subject):
    def register(identity):
        return post(broker, "/oauth/register", json={"register": {"client_identity": identity}})

    registered = register(new_token(broker, "reader", name=subject))
    assert registered.status_code == 201
    client = registered.json()["credentials"]
    issued = post(broker, "/oauth/token", auth=(client["client_id"], client["client_secret"]))
    assert issued.status_code == 201
    assert issued.json()["token"]["access_token"] == issued.json()["access_token"]
    with connect(socket_url(broker)) as socket:
        assert "notification" in subscribe(socket, "ASK {}", issued.json()["access_token"])
    assert register(subject).json()["error"] == "not_authorized_identity"


def test_credentials_outlive_a_crash_and_a_revoked_admin_token_is_renewed(serve):
    server = serve("--kp", "none")
    assert stat.S_IMODE((server.data / "admin-token").stat().st_mode) == 0o600
    first, reader = server.token, new_token(server, "reader")
    with logged_in(server, "clinician") as http:
        revoke(server, "admin")
        server.kill()
        server.start()
        assert http.get("/query", params=ASK).status_code == 200
    assert [status_with(server, each) for each in (first, server.token, reader)] == [401, 200, 200]


def test_an_open_broker_refuses_other_sites_hosts_and_addresses(serve, tmp_path):
    server = serve("--open", "--bare", "--cors-origin", "https://app.example")
    with server.http() as http:
        for headers, status in (
            ({}, 200),
            ({"Origin": server.url}, 200),
            ({"Origin": "https://app.example"}, 200),
            ({"Host": "[::1]:80"}, 200),
            ({"Origin": "https://other.example"}, 403),
            ({"Origin": "null"}, 403),
            ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
            ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
            ({"Host": "127.0.0.1.example"}, 403),
        ):
            assert http.get("/query", params=ASK, headers=headers).status_code == status, headers
    with pytest.raises(InvalidStatus, match="403"):
        connect(socket_url(server), origin="https://other.example")
    flags = ("--data", tmp_path / "other", "--port", 0, "--open", "--host", "0.0.0.0")
    assert "loopback" in run_sib("serve", *flags, check=False).stderr


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A broker with TLS, and the file of its authority."""
    authority, folder = trustme.CA(), tmp_path_factory.mktemp("tls")
    ca, certificate = folder / "ca.pem", folder / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(certificate)
    flags = ("--kp", "none", "--tls-cert", certificate, "--tls-key", certificate)
    with Server(folder, *flags) as server:
        yield server, ca


@pytest.mark.filterwarnings("ignore:Unverified HTTPS request")  # sepy checks no certificate
def test_sepy_works_unchanged_in_its_secure_mode(secure, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    (server, _), heard = secure, queue.Queue()
    client, asked = SEPA(client_id=server.token), "SELECT ?v { <urn:lamp> <urn:is> ?v }"
    oauth = {
        "register_url": f"{server.url}/oauth/register",
        "token_url": f"{server.url}/oauth/token",
    }
    socket_at = server.url.replace("https", "wss") + "/secure/subscribe"
    spuid = client.sparql_subscribe(asked, "lamp", lambda *s: heard.put(s), socket_at, **oauth)
    assert heard.get(timeout=60) == ([], [])
    update, on = "INSERT DATA { <urn:lamp> <urn:is> 'on' }", {"type": "literal", "value": "on"}
    client.sparql_update(update, host=f"{server.url}/secure/update", **oauth)
    assert heard.get(timeout=60) == ([{"v": on}], [])
    answer = client.sparql_query(asked, host=f"{server.url}/secure/query", **oauth)
    assert answer["results"]["bindings"] == [{"v": on}]
    connection = client.get_subscriptions()[spuid]
    client.unsubscribe(spuid)
    eventually(lambda: not connection.keep_running)


def test_tls_with_a_private_authority(secure, monkeypatch):
    server, ca = secure
    assert server.url.startswith("https://")
    with (
        BlockingClient(server.url, token=server.token, patience_s=0) as distrustful,
        pytest.raises(Exception, match="SIB_CA_FILE"),
    ):
        distrustful.query("ASK {}")
    monkeypatch.setenv("SIB_CA_FILE", str(ca))
    server.sib.publish(Patient(id="anna", name="Anna"))
    assert next(server.sib.subscribe("ASK { ?p a sib:Patient }")).added == [{"boolean": True}]
    assert "admin" in server.run("token", "list").stdout
    monkeypatch.setenv("SSL_CERT_FILE", str(ca))
    with httpx.Client(base_url=server.url, mounts={"all://": httpx.HTTPTransport()}) as http:
        assert (
            "Secure" in http.post("/login", data={"password": server.token}).headers["set-cookie"]
        )
        assert "Anna" in http.get("/subject?id=anna", timeout=60).text  # by the private socket


def test_half_a_surrogate_pair_is_bad_input(broker):
    body = json.dumps({"name": "x\udce8", "role": "admin"})
    with broker.http() as http:
        answer = http.post(
            "/api/tokens", content=body, headers={"content-type": "application/json"}
        )
    assert (answer.status_code, answer.json()["error"]) == (400, BadInput.code)
