import pytest

from jaxcp._engine import host


@pytest.fixture
def one_length(monkeypatch):
    """Small jobs share the large ones' programs, which take long to compile."""
    monkeypatch.setattr(host, "small_length", lambda *_: None)
