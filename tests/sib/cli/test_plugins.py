import tomllib

from tests.support.manual import ROOT, blocks
from tests.support.server import eventually, run_sib


def test_the_manuals_package_adds_a_reader_a_processor_and_a_command(serve, tmp_path):
    page = ROOT / "docs" / "extending.md"
    (tmp_path / "weigh.py").write_text(*blocks('python title="weigh.py"', page))
    project = tomllib.loads(*blocks('toml title="pyproject.toml"', page))["project"]
    (installed := tmp_path / "weigh-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: weigh\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n{name} = {target}\n"
            for group, entries in project["entry-points"].items()
            for name, target in entries.items()
        )
    )
    (tmp_path / "weights.txt").write_text(
        "WEIGH\n2026-03-01T08:00Z 71.5\n2026-03-02T08:00Z 73.75\n"
    )
    env = {"PYTHONPATH": str(tmp_path)}
    server = serve("--kp", "weigh", env=env)
    env = env | {"SIB_URL": server.url}
    run_sib("import", tmp_path / "weights.txt", "--subject", "p1", env=env)
    eventually(
        lambda: len(server.sib.query("SELECT * { ?s <https://example.org/weigh#kg> ?kg }")) == 2
    )
    assert run_sib("gains", "p1", env=env).stdout.split()[-4:] == [
        "2026-03-02",
        "08:00:00",
        "UTC",
        "2.25",
    ]
