import signal

import pytest

from cosim_drivers.errors import NoReply
from cosim_drivers.shutdown import PoweredDevice


class Device(PoweredDevice):
    def __init__(self, while_switching_off=lambda: None):
        self.events, self._interlude = [], while_switching_off

    def _make_safe(self):
        self._interlude()
        self.events.append("off")

    def _release(self):
        self.events.append("released")


@pytest.fixture(autouse=True)
def default_sigterm():
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTERM, before)


def test_a_signal_waits_until_the_output_is_off():
    with pytest.raises(SystemExit), Device(lambda: signal.raise_signal(signal.SIGTERM)) as device:
        pass
    device.close()
    assert device.events == ["off", "released"]


def test_the_handler_stays_until_the_last_device_leaves():
    first, second = Device().__enter__(), Device().__enter__()
    first.__exit__(None, None, None)
    assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
    second.__exit__(None, None, None)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_programs_own_handler_is_left_alone():
    signal.signal(signal.SIGTERM, print)
    with Device():
        assert signal.getsignal(signal.SIGTERM) is print
    assert signal.getsignal(signal.SIGTERM) is print


def test_a_failed_switch_off_does_not_hide_the_first_error():
    def fail():
        raise NoReply("silence")

    with pytest.raises(KeyError, match="cut the power. silence"), Device(fail) as device:
        raise KeyError
    assert device.events == ["released"]
