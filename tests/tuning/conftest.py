import pytest
from search_support import Blur


@pytest.fixture(autouse=True)
def fresh_blur():
    Blur.calls.clear()
    yield
    Blur.before_call = None
