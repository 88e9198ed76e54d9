import json
import logging
from pathlib import Path

import pytest

from sib import BadInput
from sib.base.logs import _Formatter
from sib.server.configuration import configure

TEXT = 'data = "space"\nport = 1\n[limits]\nrows = 5\n[parameters.activity]\nwindow = 15\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_the_environment_and_that_over_the_file(tmp_path, monkeypatch, encoding):
    (file := tmp_path / "sibilla.toml").write_text(TEXT, encoding, newline="\r\n")
    for name, text in {
        "PORT": "2",
        "HOST": "h",
        "LIMITS_ROWS": "7",
        "CORS_ORIGINS": "a, b",
        "DATA": "",
    }.items():
        monkeypatch.setenv(f"SIB_{name}", text)
    flags = {"port": 3, "host": None, "parameters": {"activity": {"threshold": 0.1}}}
    settings = configure(file, flags)
    assert (settings.port, settings.host, settings.limits.rows) == (3, "h", 7)
    assert (settings.data, settings.cors_origins) == (tmp_path / "space", ["a", "b"])
    assert settings.parameters == {"activity": {"window": 15, "threshold": 0.1}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("prot = 1", "prot is not a setting; try port"),
        (
            "[retention]\nsignals_days = 1",
            "retention.signals_days is not a setting; try signal_days",
        ),
        ("[retention]\nsignal_days = 0", "signal_days must be from 1"),
        ('port = "eighty"', "port: Input should be a valid integer"),
        ("port = 70000", "from 0 to 65535"),
        ("open = True", "line 1.*true"),
        ("port = 1\nPort = 2", "port is given twice"),
        (r'data = "C:\temp\new"', "single quotes"),
        ("[parameters.activty]\nwindow = 15", "no processor 'activty'"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    (file := tmp_path / "sibilla.toml").write_text(text + "\n")
    with pytest.raises(BadInput, match=cause):
        configure(file, {})


def test_the_example_is_valid():
    example = Path(__file__).parents[3] / "deploy" / "sibilla.toml"
    assert configure(example, {}).retention.minute_summary_days == 30


def test_a_log_line_is_json_without_patient_data():
    error = ValueError("pulse of Jane")
    said = ("lost <%s>", ("urn:sibilla:subject:jane",), (ValueError, error, None))
    line = _Formatter().format(logging.LogRecord("sib", logging.ERROR, "", 0, *said))
    assert json.loads(line)["exception"].startswith("ValueError")
    assert "jane" not in line.lower()


def test_a_misspelt_variable_of_a_section_is_named(monkeypatch):
    monkeypatch.setenv("SIB_RETENTION_SIGNAL_DAY", "7")
    with pytest.raises(BadInput, match=r"try \$SIB_RETENTION_SIGNAL_DAYS"):
        configure(None, {})
