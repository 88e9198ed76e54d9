import csv
import io
import json
import subprocess
import sys

import pytest

from ontology import Stream
from tests.support.server import SIB, run_sib


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *SIB[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "serve" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "fastapi", "aiohttp", "pyoxigraph", "rich", "asyncio"}


def test_update_query_and_watch(broker, subject):
    query = f"SELECT ?note {{ subject:{subject} rdfs:comment ?note }}"
    broker.run("update", f'INSERT DATA {{ subject:{subject} rdfs:comment "one\\u001b[2J" }}')
    assert "one�[2J" in broker.run("query", query).stdout
    command = [*SIB, "watch", query, "--json", "--url", broker.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watching:
        try:
            assert json.loads(watching.stdout.readline())["added"] == [{"note": "one\x1b[2J"}]
            broker.sib.update(f"DELETE WHERE {{ subject:{subject} ?p ?o }}")
            assert json.loads(watching.stdout.readline())["removed"] == [{"note": "one\x1b[2J"}]
        finally:
            watching.terminate()
    assert watching.returncode == 0


def test_csv_keeps_what_looks_like_a_formula_as_text(broker):
    query = """SELECT ?v { VALUES ?v { "=1+1" "@a" "-2+3" -2.5 "a,\\n=b" } }"""
    rows = csv.reader(io.StringIO(broker.run("query", query, "--format", "csv").stdout))
    assert sorted(cell for (cell,) in rows) == ["'-2+3", "'=1+1", "'@a", "-2.5", "a,\n=b", "v"]


def test_a_syntax_error_gives_its_place(broker):
    done = broker.run("query", "SELECT *\n{ ?s ?p }", check=False)
    assert done.returncode == 1
    assert "line 2, column 9" in done.stderr


@pytest.mark.parametrize(
    ("command", "sent", "said"),
    [
        ("query", 'SELECT ("è" AS ?v) {}'.encode("utf-16"), "è"),
        ("query", 'SELECT ("è" AS ?v) {}'.encode("cp1252"), "error: standard input is not Unicode"),
        ("update", b"\r\n", "error: the SPARQL is empty"),
    ],
)
def test_piped_sparql_is_read_as_a_file_is(broker, command, sent, said):
    done = subprocess.run(
        [*SIB, command, "-", "--url", broker.url], input=sent, capture_output=True
    )
    assert said in (done.stdout + done.stderr).decode()
    assert done.returncode == said.startswith("error")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [(["rooms.rq"], "--file rooms.rq"), (["ASK {}", "--format", "turtle"], "cannot be turtle")],
)
def test_a_slip_is_named_in_the_commands_own_terms(broker, arguments, said):
    assert said in broker.run("query", *arguments, check=False).stderr


def test_an_argument_in_another_encoding_gets_one_line(broker):
    done = broker.run("query", 'ASK { ?s ?p "\udce8" }', check=False)
    assert done.stderr == "error: an argument is not Unicode text: set the terminal to UTF-8\n"


def test_in_a_batch_the_good_files_still_go_in(broker, subject, tmp_path):
    files = {
        "empty.csv": "",
        "cut.csv": "time,spo2 (%),pulse\n2024-03-01 10:00,97,60\n2024-03-01 10:01,9",
        "rooms.ttl": "<urn:a> <urn:b> <urn:c> .",
        "good.csv": "time,heart rate\n2024-03-01 10:00,60\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = broker.run("import", *files, "--subject", subject, check=False, cwd=tmp_path)
    assert done.returncode == 1
    assert [line.split(": ")[1] for line in done.stderr.splitlines()] == [*files][:3]
    assert done.stderr.endswith("use `sib load`\n")
    assert len(broker.sib.records(Stream, subject=subject)) == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--kp", "nothing"], "there is no processor 'nothing'"),
        (["--parameter", "activity.window=7"], "15, 31, 61 or 91"),
    ],
)
def test_serve_refuses_wrong_settings_before_it_makes_a_folder(tmp_path, flags, cause):
    done = run_sib("serve", "--data", tmp_path / "data", "--port", 0, *flags, check=False)
    assert cause in done.stderr
    assert not (tmp_path / "data").exists()
