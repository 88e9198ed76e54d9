from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from kps.platform.notifier.recipients import load_recipients
from ontology import Acknowledgement, Alarm, Area, Origin, Patient, Point, Severity
from ontology.care import Delivery
from sib import BadInput
from tests.support.server import Server, eventually, run_sib
from tests.support.shacl import assert_conforms
from tests.support.webhook import Webhook

SECRET = "s3cr3t-t0k3n"
NURSE, DOCTOR, CIVIL = (f"/{who}/{SECRET}" for who in ("nurse", "doctor", "civil"))


@pytest.fixture(scope="module")
def hook():
    with Webhook() as hook:
        yield hook


@pytest.fixture(scope="module")
def server(tmp_path_factory, hook):
    folder = tmp_path_factory.mktemp("notifier")
    (folder / "notify.toml").write_text(
        f"""[[recipient]]\nname = "Nurse"\nurl = "{hook.url(NURSE)}"\nsubjects = ["s-*"]
        [[recipient]]\nname = "Doctor"\nurl = "{hook.url(DOCTOR)}"\nlevel = 1\nsubjects = ["s-*"]
        severity = "severe"\nnames = false
        [[recipient]]\nname = "Civil"\nurl = "{hook.url(CIVIL)}"\nkinds = ["flood*"]""",
        encoding="utf-8-sig",
        newline="\r\n",
    )
    quick = ("notifier.escalate_after_s=1", "notifier.retry_after_s=0.1")
    flags = ("--kp", "notifier", *(word for each in quick for word in ("--parameter", each)))
    with Server(folder, *flags, env={"SIB_NOTIFY_FILE": str(folder / "notify.toml")}) as server:
        server.settle("notifier")
        yield server
        assert_conforms(server)


def alarm_of(server, subject, severity=Severity.MODERATE, **more):
    said = {"kind": "fall", "message": "A fall.", "start": server.sib.now(), **more}
    return Alarm(subject=subject, severity=severity, **said)


def acknowledge(server, alarm):
    said = {"alarm": alarm.iri, "severity": alarm.severity, "time": server.sib.now()}
    server.sib.publish(Acknowledgement(subject=alarm.subject, by="x", **said))


def deliveries(server, alarm):
    return {(d.recipient, d.state) for d in server.sib.records(Delivery, alarm=alarm.iri)}


def test_an_alarm_is_told_once_and_again_only_if_it_grows_worse(server, hook, subject):
    alarm = alarm_of(server, subject, Severity.MINOR)
    server.sib.publish(alarm)
    server.sib.publish(replace(alarm, message="Still down."))
    server.settle("notifier")
    acknowledge(server, alarm)
    server.sib.publish(replace(alarm, severity=Severity.MODERATE))
    server.sib.publish(replace(alarm, severity=Severity.MODERATE, end=alarm.start))
    server.settle("notifier")
    assert [m["title"].split(":")[0] for m in hook.about(subject)] == ["MINOR", "MODERATE"]


def test_only_what_nobody_acknowledges_is_escalated(server, hook, subject):
    taken, ignored = (alarm_of(server, f"{subject}{n}", Severity.SEVERE) for n in "ab")
    hook.refusing.add(DOCTOR)
    server.sib.publish(Patient(id=ignored.subject, name="Ada"), taken, ignored)
    eventually(lambda: ("Nurse", "sent") in deliveries(server, taken))
    acknowledge(server, taken)
    eventually(lambda: ("Doctor", "retrying") in deliveries(server, ignored))
    eventually(lambda: ("Doctor", "retrying") not in deliveries(server, taken))
    hook.refusing.clear()
    eventually(lambda: deliveries(server, ignored) == {("Nurse", "sent"), ("Doctor", "sent")})
    (escalated,) = hook.about(subject, DOCTOR)
    assert escalated["title"] == f"SEVERE: fall, {ignored.subject}"
    assert "Nobody has acknowledged it." in escalated["message"]
    assert len(hook.about(f"Ada ({ignored.subject})", NURSE)) == 1


def test_an_acknowledged_alarm_that_worsens_is_escalated_again(server, hook, subject):
    server.sib.publish(alarm := alarm_of(server, subject))
    eventually(lambda: deliveries(server, alarm))
    acknowledge(server, alarm)
    server.sib.publish(replace(alarm, severity=Severity.EXTREME))
    (escalated,) = eventually(lambda: hook.about(subject, DOCTOR))
    assert escalated["message"].endswith("It has grown worse.\nNobody has acknowledged it since.")
    assert [m["title"].split(":")[0] for m in hook.about(subject, NURSE)] == ["MODERATE", "EXTREME"]


@pytest.mark.parametrize("taken_as_minor", [False, True])
def test_growing_worse_does_not_put_off_an_escalation(server, hook, subject, taken_as_minor):
    alarm = alarm_of(server, subject, Severity.SEVERE)
    if taken_as_minor:
        acknowledge(server, replace(alarm, severity=Severity.MINOR))
    server.sib.publish(alarm)
    eventually(lambda: ("Doctor", "sent") in deliveries(server, alarm))
    server.sib.publish(replace(alarm, severity=Severity.EXTREME))
    server.settle("notifier")
    assert len(hook.about(subject, DOCTOR)) == 2


def test_a_hazard_goes_to_those_who_want_it_and_an_import_to_nobody(server, hook, subject):
    area = Area.around(Point(latitude=43, longitude=13), 5000)
    server.sib.publish(alarm_of(server, subject), origin=Origin.IMPORT)
    restored = alarm_of(server, subject, origin=Origin.LIVE, start=datetime(2024, 1, 1, tzinfo=UTC))
    server.sib.publish(restored, origin=Origin.IMPORT)
    server.sib.publish(alarm_of(server, subject, origin=Origin.REPLAY))
    server.sib.publish(flood := alarm_of(server, None, kind="flood-warning", area=area))
    server.settle("notifier")
    assert deliveries(server, flood) == {("Civil", "sent")}
    assert hook.about(subject) == []
    server.sib.publish(alarm_of(server, subject, origin=Origin.LIVE), origin=Origin.IMPORT)
    eventually(lambda: hook.about(subject))


def test_a_withdrawn_alarm_pages_nobody_and_its_retries_end(server, hook, subject):
    hook.refusing.add(NURSE)
    server.sib.publish(retried := alarm_of(server, subject))
    eventually(lambda: deliveries(server, retried) == {("Nurse", "retrying")})
    server.sib.withdraw(retried.iri)
    eventually(lambda: deliveries(server, retried) == {("Nurse", "cancelled")})
    hook.refusing.clear()
    (worker,) = server.workers()
    worker.suspend()
    server.sib.publish(mistaken := alarm_of(server, subject))
    server.sib.withdraw(mistaken.iri)
    worker.resume()
    server.settle("notifier")
    assert hook.about(subject) == []


def test_an_alarm_entered_in_error_pages_again_only_if_it_is_restored(server, hook, subject):
    alarm = alarm_of(server, subject, Severity.MINOR)
    server.sib.publish(alarm)
    server.settle("notifier")
    struck = replace(alarm, severity=Severity.MODERATE, end=alarm.start, entered_in_error=True)
    server.sib.publish(struck)
    server.sib.publish(replace(struck, message="Edited."))
    server.settle("notifier")
    server.sib.publish(alarm)
    server.settle("notifier")
    headings = [m["title"].split(":")[0] for m in hook.about(subject)]
    assert headings == ["MINOR", "ENTERED IN ERROR", "MINOR"]


def test_a_retraction_is_retried_and_names_the_alarms_that_stand(server, hook, subject):
    mistaken, real = alarm_of(server, subject), alarm_of(server, subject, kind="fever")
    server.sib.publish(mistaken, real)
    server.settle("notifier")
    hook.refusing.add(NURSE)
    server.sib.publish(replace(mistaken, end=mistaken.start, entered_in_error=True))
    server.settle("notifier")
    assert len(hook.about(subject)) == 2
    hook.refusing.clear()
    (told,) = eventually(lambda: hook.about(subject)[2:])
    assert told["title"] == f"ENTERED IN ERROR: fall, {subject}"
    assert told["message"].endswith("been raised.\nOther alarms are still open: fever.")
    assert hook.about(subject, DOCTOR) == []


def test_retries_outlive_a_crash_and_no_secret_is_kept(server, hook, subject):
    hook.refusing.add(NURSE)
    server.sib.publish(alarm := alarm_of(server, subject))
    eventually(lambda: deliveries(server, alarm) == {("Nurse", "retrying")})
    cause = "SELECT ?cause { ?d sib:deliveryOf $alarm ; rdfs:comment ?cause }"
    assert "error 503" in server.sib.query(cause, alarm=alarm.iri)[0]["cause"]
    server.kill()
    hook.refusing.clear()
    server.start()
    eventually(lambda: deliveries(server, alarm) == {("Nurse", "sent")})
    assert len(hook.about(subject)) == 1
    assert server.sib.query(cause, alarm=alarm.iri) == []
    for path in [server.log, *(path for path in server.data.rglob("*") if path.is_file())]:
        with suppress(FileNotFoundError):  # the store is compacting
            assert SECRET.encode() not in path.read_bytes(), path
    assert "'Nurse' failed: the service answered with error 503" in server.log.read_text()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f'[[recipient]]\nname = "A"\nurl = "https://localhost/{SECRET}"', "jsons://host/path"),
        (f'[[recipient]]\nname = "A"\nurl = json://localhost/{SECRET}', "line 3"),
        (f'[[recipient]]\nurl = "json://localhost/{SECRET}"', "needs name and url"),
        ('[[recipient]]\nname = "A"\nurl = "json://localhost"\nseverity = "bad"', "minor"),
        ('[[recipient]]\nname = "A"\nurl = "json://localhost"\nkinds = "fall"', "list"),
        ('[[recipient]]\nname = "A"\nurl = "json://localhost"\n' * 2, "name of its own"),
        ("", "recipient"),
    ],
)
def test_a_faulty_list_is_refused_without_quoting_a_url(tmp_path, caplog, text, named):
    (tmp_path / "notify.toml").write_text(text)
    with pytest.raises(BadInput, match=named) as refusal:
        load_recipients({"SIB_NOTIFY_FILE": str(tmp_path / "notify.toml")})
    assert SECRET not in f"{refusal.value} {caplog.text}"


def test_a_list_may_have_one_table_and_any_letter_case(tmp_path):
    text = '[Recipient]\nName = "A"\nURL = "json://localhost"\nSeverity = "Severe"'
    (tmp_path / "notify.toml").write_text(text)
    (only,) = load_recipients({"SIB_NOTIFY_FILE": str(tmp_path / "notify.toml")}).values()
    assert (only.name, only.severity) == ("A", Severity.SEVERE)


def test_the_recipients_can_be_tried_from_the_shell(hook):
    hook.refusing.add("/down")
    env = {"SIB_NOTIFY": hook.url("/up"), "SIB_NOTIFY_ESCALATE": hook.url("/down")}
    done = run_sib("notify-test", env=env, check=False)
    assert done.stdout.startswith(
        "JSON 1: sent\nJSON 2: not sent: the service answered with error 503"
    )
    assert (done.returncode, len(hook.about("TEST"))) == (1, 1)


def test_a_broker_does_not_start_with_a_faulty_list(tmp_path):
    flags = ("--data", tmp_path, "--port", 0, "--kp", "notifier")
    env = {"SIB_NOTIFY": f"nonsense://{SECRET}"}
    done = run_sib("serve", *flags, env=env, check=False, timeout=120)
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert "address 1 of $SIB_NOTIFY" in done.stderr
    assert SECRET not in done.stderr
