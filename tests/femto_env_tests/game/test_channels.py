"""From measured channels to the gains of an instance."""

from femto_env import Instance
from tests.sample_files import CHANNELS, POWERS, TRACE, assert_same


def test_from_channels():
    assert_same(Instance.from_channels(**CHANNELS, **POWERS), TRACE)
    first = {name: values[0] for name, values in CHANNELS.items()}
    assert_same(Instance.from_channels(**first, **POWERS), TRACE[0])
