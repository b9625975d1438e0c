import pytest

from tests.support.receivers import Receiver
from tests.support.trial import Trial


@pytest.fixture
def trial(servers):
    with Receiver() as receiver:
        yield Trial(servers, receiver)
