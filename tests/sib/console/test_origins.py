"""No page or report can send anything to another origin. A second local port stands for one."""

import re
from datetime import timedelta
from urllib.parse import urlsplit

import pytest

from ontology import SIB, Patient, Stream
from sib import Chunk
from tests.support.credentials import log_in
from tests.support.server import run_sib
from tests.support.webhook import Webhook

_TRY_TO_CALL = """async (url) => {
  const blocked = new Set();
  const all = new Promise((done) => addEventListener("securitypolicyviolation", (event) => {
    if (blocked.add(event.effectiveDirective).size === 5) done();
  }));
  fetch(url, { method: "POST", body: "{}", mode: "no-cors" }).catch(() => {});
  for (const tag of ["img", "script", "iframe"]) {
    document.body.append(Object.assign(document.createElement(tag), { src: url }));
  }
  const form = Object.assign(document.createElement("form"), { action: url, method: "post" });
  document.body.appendChild(form).submit();
  await Promise.race([all, new Promise((done) => setTimeout(done, 20000))]);
  return [...blocked].sort();
}"""
_WAYS_OUT = ["connect-src", "form-action", "frame-src", "img-src", "script-src-elem"]


@pytest.fixture
def watched(browser):
    """A page, and the requests that it tried to make to other origins. None is let through."""
    context, foreign, own = browser.new_context(), [], []
    context.set_default_timeout(60_000)

    def is_foreign(url):
        return urlsplit(url).scheme != "file" and urlsplit(url).netloc not in own

    context.route(is_foreign, lambda route: (foreign.append(route.request.url), route.abort()))
    yield context.new_page(), own
    context.close()
    assert foreign == []


def assert_sealed(page):
    buttons = page.locator(".modebar-btn")
    buttons.first.wait_for(state="attached")
    titles = buttons.evaluate_all("all => all.map(each => each.dataset.title)")
    assert "Zoom" in titles
    assert [title for title in titles if re.search("share|cloud|studio", title, re.I)] == []
    with Webhook() as other:
        assert page.evaluate(_TRY_TO_CALL, other.url("/").replace("json", "http")) == _WAYS_OUT


def test_a_report_is_sealed(watched, tmp_path):
    page, _ = watched
    rows = "".join(f"{second},{0.2 * (second > 200)}\n" for second in range(400))
    (path := tmp_path / "walk.csv").write_text("time (s),vmu (g)\n" + rows)
    run_sib("analyze", "activity", path, "--report", report := tmp_path / "report.html")
    page.goto(report.as_uri())
    with page.expect_download():  # the policy still lets a figure be saved as a picture
        page.locator(".modebar-btn[data-title*='PNG' i]").first.dispatch_event("click")
    assert_sealed(page)


def test_every_page_of_the_console_is_sealed(watched, broker, subject):
    page, own = watched
    own.append(urlsplit(broker.url).netloc)
    pulse = Stream(subject=subject, observed_property=SIB.HeartRate)
    samples = Chunk.regular(pulse.iri, broker.sib.now() - timedelta(minutes=5), 1, [70] * 200)
    broker.sib.publish(Patient(id=subject), pulse, samples)
    log_in(page, broker, "clinician", subject)
    policy = page.goto(f"{broker.url}/subject?id={subject}").headers["content-security-policy"]
    links = page.locator("a[href^='/']").evaluate_all("all => all.map(each => each.href)")
    assert_sealed(page)
    paths = {urlsplit(link).path: link for link in links}
    assert len(paths) > 10
    for link in paths.values():
        assert page.goto(link).headers["content-security-policy"] == policy, link
