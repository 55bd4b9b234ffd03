import pytest
from typer.testing import CliRunner

from skdiffusion._apply import _filtering, _streaming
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


@pytest.fixture
def small_tiles(monkeypatch):
    """Tiles of 20³, so that tiny arrays take the paths of huge ones."""
    monkeypatch.setattr(_streaming, "TILE_BYTES", 4 * 20**3)
    monkeypatch.setattr(_filtering, "STREAM_ABOVE_BYTES", 4 * 20**2)
