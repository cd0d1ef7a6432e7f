"""What the group does for every command, in real processes."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest
from click.testing import CliRunner

from msbirth.cli import main

SCRIPT = """
import signal, numba
from msbirth import files
from msbirth.cli import main, plugins
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
def body():
{}
plugins.command.callback = body
main(["plugins"])
"""

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")


def start(folder, body):
    """Run the group with a command whose function has this body."""
    script = folder / "script.py"
    if not script.exists():  # Numba drops its cache when the file is written again
        script.write_text(SCRIPT.format(textwrap.indent(textwrap.dedent(body), "    ")))
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0", "NUMBA_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, script], cwd=folder, env=environment, text=True, **pipes
    )


def test_help_imports_neither_numpy_nor_numba():
    code = """
import sys
from msbirth.cli import main
for name in ["", *main.list_commands(None)]:
    assert main([*name.split(), "--help"], standalone_mode=False) == 0
sys.exit(" ".join({"numpy", "numba"} & sys.modules.keys()) or 0)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "--poses" in result.stdout


def test_a_misspelt_command_gets_the_nearest():
    result = CliRunner().invoke(main, ["brith"])
    assert result.exit_code == 2
    assert "did you mean 'birth'?" in result.stderr


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    body = """
    @numba.njit(cache=True)
    def double(value):
        return 2 * value
    print(double(1), double(1.5))
    """
    first, second = (start(tmp_path, body).communicate(timeout=120) for _ in range(2))
    assert first[1].count("Compiling") == 1
    assert second == ("2 3.0\n", "")


@posix
@pytest.mark.parametrize(("name", "work"), [("SIGINT", "spin"), ("SIGTERM", "time.sleep")])
def test_an_interrupt_ends_even_a_kernel_and_spares_the_earlier_file(tmp_path, name, work):
    (output := tmp_path / "out" / "births.csv").parent.mkdir()
    output.write_text("earlier")
    body = f"""
    import threading, time
    @numba.njit(nogil=True)
    def spin(count):
        value = 0.1
        for _ in range(count * 1000):
            value = 3.9 * value * (1 - value)
        return value
    {work}(0)
    with files.atomic_output("out/births.csv") as stream:
        stream.write(b"partial")
        threading.Timer(0.1, print, ["ready"], dict(flush=True)).start()
        {work}(10**9)
    """
    with start(tmp_path, body) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            process.send_signal(getattr(signal, name))
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + getattr(signal, name)
    assert errors.endswith("\nInterrupted.\n")
    assert "Traceback" not in errors
    assert list(output.parent.iterdir()) == [output]
    assert output.read_text() == "earlier"


@posix
def test_a_closed_pipe_ends_quietly(tmp_path):
    body = """
    with files.table_writer("-", ["number"]) as write:
        write([number] for number in range(10**9))
    """
    with start(tmp_path, body) as process:
        assert process.stdout.readline() == "number\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
