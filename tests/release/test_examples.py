"""The examples of release 0.1.0's README and manual, which `examples/` holds as they were."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).with_name("examples")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(page):
        """A block that is not Python is a file, named in its first line."""
        source, namespace = (EXAMPLES / page).read_text("utf-8"), {"__name__": "__main__"}
        if "stonesoup" in source:
            pytest.importorskip("stonesoup")
        for language, text in BLOCK.findall(source):
            if language == "python":
                exec(compile(text, page, "exec"), namespace)
            else:
                Path(text.split()[1]).write_text(text, "utf-8")
        return namespace

    return run


def test_the_readme_prints_what_it_said(run):
    born = run("readme.md")["born"]
    assert born.tuples[0].tolist() == [1, 1, 2]
    assert born.existence[0] > 0.999
    assert_allclose(born.means[0, [0, 2]], 2000, atol=10)


@pytest.mark.parametrize("page", sorted({each.name for each in EXAMPLES.iterdir()} - {"readme.md"}))
def test_the_manuals_examples_meet_their_own_assertions(run, page):
    assert len(run(page)) > 2
