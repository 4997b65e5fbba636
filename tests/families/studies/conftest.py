import pytest

from jaxcp._engine.replicates import Replicates
from jaxcp._families.studies import files


@pytest.fixture
def computed(monkeypatch):
    """The size of each call of a program."""
    sizes, call = [], Replicates.__call__
    monkeypatch.setattr(Replicates, "__call__", lambda *a: sizes.append(len(a[1])) or call(*a))
    return sizes


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(files, "_SECONDS_BEFORE_RETRIES", (0, 0))
