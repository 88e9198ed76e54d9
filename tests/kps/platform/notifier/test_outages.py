from playwright.sync_api import expect

from tests.support.credentials import log_in
from tests.support.faults import Faults
from tests.support.server import eventually
from tests.support.webhook import Webhook


def test_a_filling_disk_is_told_on_every_channel_and_page(serve, tmp_path, page):
    faults = Faults(tmp_path)
    with Webhook() as hook:
        people = {"SIB_NOTIFY": hook.url("/nurse"), "SIB_NOTIFY_ESCALATE": hook.url("/doctor")}
        flags = ("--kp", "notifier", "--parameter", "notifier.retry_after_s=0.05")
        server = serve(*flags, env=faults.env | people)
        log_in(page, server)

        def told(words):
            return sorted(message["path"] for message in hook.about(words))

        faults.set("free_mb", 1500)
        eventually(lambda: told("nearly full"))
        page.goto(f"{server.url}/alarms")
        expect(page.locator("#disk-low")).to_contain_text("under 2000 MB free")
        expect(page.locator("#read-only")).to_be_hidden()

        hook.refusing.add("/doctor")
        faults.set("free_mb", 100)
        eventually(lambda: told("cannot raise alarms") == ["/nurse"])
        hook.refusing.clear()
        eventually(lambda: told("cannot raise alarms") == ["/doctor", "/nurse"])
        expect(page.locator("#read-only")).to_be_visible(timeout=60_000)  # with no reload
        for path in ("/enrol", "/login", "/no-such-page"):
            page.goto(server.url + path)
            expect(page.locator("#read-only")).to_be_visible()
        assert "writes are refused" in server.log.read_text()

        server.kill()  # one that starts on a full disk cannot even register its processors
        server.start()
        eventually(lambda: len(told("cannot raise alarms")) == 4)

        faults.set("free_mb", 5000)
        eventually(lambda: told("normally again") == ["/doctor", "/nurse"])
        assert told("nearly full") == ["/nurse"]
        assert server.sib.health() == {"status": "ok"}
