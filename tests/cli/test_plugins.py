"""`msbirth plugins`."""

from click.testing import CliRunner

from msbirth.cli import main


def install(folder, name, entry_points):
    metadata = folder / f"{name}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[msbirth.enhancements]\n" + entry_points)


def listing():
    result = CliRunner().invoke(main, ["plugins"], catch_exceptions=False)
    assert result.exit_code == 0
    return " ".join(result.stdout.split())


def test_lists_each_plugin_with_its_origin():
    text = listing()
    for name in ("gate", "memoize", "preprune", "prune-cap", "skip-missed"):
        assert f" {name} msbirth " in text
    assert " smc built in msbirth:SMC " in text
    assert "!" not in text


def test_marks_broken_and_clashing_plugins(tmp_path, monkeypatch):
    install(tmp_path, "one", "broken = absent_module:Thing\ngate = json:loads\ntwin = json:loads")
    install(tmp_path, "two", "twin = json:dumps")
    monkeypatch.syspath_prepend(tmp_path)
    text = listing()
    assert "! plugin 'broken' from one 1.0 failed to import: ModuleNotFoundError" in text
    assert "gate one 1.0 json:loads ! never used: its name clashes with a plugin of msbirth" in text
    assert text.count("! the plugin name 'twin' is claimed by") == 2
    assert text.count("!") == 4
