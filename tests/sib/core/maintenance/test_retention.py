from datetime import UTC, datetime, timedelta

from ontology import SIB, HourlySummary, Origin, Stream, Summary
from sib import Chunk, Processor
from tests.support.running import running
from tests.support.server import eventually

LONG_AGO = datetime(2020, 3, 1, 12, tzinfo=UTC)
KEPT = {"SIB_RETENTION_SIGNAL_DAYS": "7", "SIB_RETENTION_MINUTE_SUMMARY_DAYS": "2"}


async def test_old_samples_go_and_minutes_merge_but_never_before_a_processor_has_read(serve):
    server = serve("--kp", "none", env=KEPT)
    sib, now = server.sib, datetime.now(UTC)
    read, unread = (
        Stream(subject=id_, observed_property=SIB.HeartRate) for id_ in ("read", "unread")
    )
    processor = Processor("away")

    @processor.on_samples("SELECT ?stream { ?stream a sib:Stream ; sib:subject subject:unread }")
    async def ignore(kp, stream, chunk):
        pass

    def hours():
        found = sib.records(HourlySummary, subject="read")
        return [(each.value, each.minimum, each.maximum, each.count) for each in found]

    def pass_again():
        server.stop()
        server.start()
        eventually(lambda: len(sib.signal(read.iri)) == 1)

    async with running(processor, server):
        pass
    old = [60] * 60 + [90] * 30
    for stream in (unread, read):
        chunks = (Chunk.regular(stream.iri, LONG_AGO, 1, old), Chunk(stream.iri, [now], [70]))
        sib.publish(stream, *chunks, origin=Origin.IMPORT)
    pass_again()
    assert hours() == [(70, 60, 90, 90)]
    assert len(sib.records(Summary, subject="read")) == 2
    assert len(sib.signal(unread.iri)) == 91
    (kept,) = sib.query("SELECT ?since { ?stream sib:keptSince ?since }")
    assert now - timedelta(days=8) < kept["since"] < now - timedelta(days=6)

    again, late = Chunk.regular(read.iri, LONG_AGO, 1, old), LONG_AGO + timedelta(minutes=30)
    sib.publish(again, Chunk.regular(read.iri, late, 1, [120] * 10), origin=Origin.IMPORT)
    pass_again()
    assert hours() == [(75, 60, 120, 100)]


def test_a_quiet_brokers_log_is_trimmed_when_it_is_due(serve):
    server = serve("--bare", env={"SIB_RETENTION_LOG_HOURS": "0"})
    with server.http() as http:
        for number in range(2):  # the first flush after a start would come anyway
            server.sib.update(f"INSERT DATA {{ <urn:a> <urn:b> {number} }}")
            eventually(lambda: "sibilla_log_entries 0.0" in http.get("/metrics").text)


def test_withdrawn_samples_leave_the_hour_that_they_were_merged_into(serve):
    server = serve("--kp", "none", env={"SIB_RETENTION_MINUTE_SUMMARY_DAYS": "2"})
    sib, stream = server.sib, Stream(subject="p", observed_property=SIB.HeartRate)
    pulse = Chunk.regular(stream.iri, LONG_AGO, 1, [60] * 60 + [170] * 60)
    sib.publish(stream, pulse, origin=Origin.IMPORT)
    server.stop()
    server.start()
    eventually(lambda: sib.records(HourlySummary))
    sib.publish(Chunk(stream.iri, pulse.times[60:], [float("nan")] * 60), origin=Origin.IMPORT)
    assert [(each.maximum, each.count) for each in sib.records(Summary)] == [(60, 60)]
