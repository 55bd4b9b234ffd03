import pytest
from typer.testing import CliRunner

from skdiffusion.cli import _app


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder, check its exit code and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, exit_code=0):
        result = CliRunner().invoke(_app, command, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result.stderr if exit_code else result.output

    return run
