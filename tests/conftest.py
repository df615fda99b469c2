import shutil

import pytest
import yaml
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from hydroda.cli import app
from hydroda.compiled import announce_compiling

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
announce_compiling()  # said once a process, so that no test's output depends on its turn


@pytest.fixture(autouse=True, scope="session")
def cache_for_shared_fixtures(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HYDRODA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HYDRODA_CACHE")


@pytest.fixture
def forget():
    """Empties the cache, so that what follows is really computed."""
    return lambda: shutil.rmtree("runs/.cache")


@pytest.fixture
def cli():
    """Runs a command. The first argument is split at its spaces."""
    return lambda words, *more: CliRunner().invoke(app, [*words.split(), *map(str, more)])


@pytest.fixture
def config_file(tmp_path):
    def write(config, name="experiment.yaml"):
        text = config if isinstance(config, str) else yaml.safe_dump(config, sort_keys=False)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write
