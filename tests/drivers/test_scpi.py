import pytest

from drivers.common import schema
from drivers.common.base import Fault, Sample
from drivers.scpi import ScpiInput, ScpiSettings
from drivers.simulators.scpi import Keysight
from drivers.simulators.servers import Instrument
from tests.drivers.support import faults, poll_once
from tests.instant import PtyServer
from tests.support import driver

INPUTS = [{"channel": 105, "range": 0.1}, {"channel": 101, "thermocouple": "K"}, {"channel": 102, "thermocouple": "K"}]


class FixedReadings(Instrument):
    """Accepts every command, and answers as the command reference shows."""

    def __init__(self, readings):
        self.heard = b""
        self._replies = {
            b"*IDN?": b"HEWLETT-PACKARD,34970A,0,13-2-2",
            b"SYST:ERR?": b'+0,"No error"',
            b"READ?": readings,
        }

    def answer(self, heard):
        self.heard += heard
        query = bytes(heard).splitlines()[-1]
        heard.clear()
        return self._replies[query] + b"\r\n"


def test_it_sets_the_junction_and_open_detection_after_conf_and_reads_in_channel_order():
    instrument = FixedReadings(b"+6.25000000E+01,+9.90000000E+37,+1.34100000E-02")
    volts, tank, broken = poll_once("scpi", instrument, INPUTS)
    assert volts == Sample(0.01341, "V")
    assert tank == Sample(62.5, "°C")
    assert broken.fault == Fault.OPEN_INPUT
    order = [
        b"CONF:TEMP TC,K,(@101)",
        b"RJUN:TYPE INT,(@101)",
        b"TC:CHEC ON,(@101)",
        b"CONF:VOLT:DC 0.1,(@105)",
        b"ROUT:SCAN (@101,102,105)",
    ]
    assert sorted(order, key=instrument.heard.index) == order


@pytest.mark.parametrize(
    ("source", "command", "unit"),
    [
        (203, b"CONF:VOLT:DC AUTO,(@203)", "V"),
        ({"channel": 104, "measure": "voltage", "range": 10}, b"CONF:VOLT:DC 10,(@104)", "V"),
        ({"channel": 121, "measure": "current"}, b"CONF:CURR:DC AUTO,(@121)", "A"),
        ({"channel": 122, "measure": "current", "range": 0.1}, b"CONF:CURR:DC 0.1,(@122)", "A"),
        ({"channel": 107, "thermocouple": "T"}, b"CONF:TEMP TC,T,(@107)", "°C"),
    ],
)
def test_each_key_of_an_input_reaches_the_instrument(source, command, unit):
    instrument = FixedReadings(b"+1.20000000E-02")
    assert poll_once("scpi", instrument, [source]) == [Sample(0.012, unit)]
    assert command in instrument.heard.splitlines()


@pytest.mark.parametrize(("kind", "unit"), [("T", "°C"), ("C", "V")])
def test_a_thermocouple_is_left_to_the_instrument_only_if_it_knows_the_type(kind, unit):
    settings = schema.read(ScpiSettings, {"port": "COM3"})
    assert settings.unit_of(settings.as_thermocouple(ScpiInput(channel=101), kind)) == unit


def test_it_sets_up_again_after_a_restart_and_an_empty_slot_costs_only_its_channel():
    keysight = Keysight({101: lambda: 62.5, 102: lambda: 20, 105: lambda: 0.5})
    with PtyServer([keysight]) as server, driver("scpi", [*INPUTS, 201], port=server.port) as device:
        for _ in range(2):
            samples = device.poll(1)
            assert faults(samples) == [Fault.OVERLOAD, Fault.NONE, Fault.NONE, Fault.REFUSED]
            assert samples[1].value == 62.5
            keysight.answer(bytearray(b"CONF:TEMP TC,K,(@101,102,105)\n"))  # someone at the front panel


def test_the_simulator_has_the_real_ones_traps():
    keysight = Keysight({101: lambda: 62.5, 105: lambda: 0.01341})
    careless = b"*RST\nCONF:TEMP TC,K,(@101)\nREAD?\nNONSENSE\nSYST:ERR?\n"
    assert keysight.answer(bytearray(careless)) == b'+3.85000000E+01\n-113,"Undefined header"\n'
    careful = (
        b"CONF:TEMP TC,K,(@101:102)\nSENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@101:102)\nSENS:TEMP:TRAN:TC:CHEC ON,(@101:102)\n"
        b"CONF:VOLT:DC 0.1,(@105)\nROUT:SCAN (@105,101:102)\nREAD?\n"
    )
    assert keysight.answer(bytearray(careful)) == b"+6.25000000E+01,+9.90000000E+37,+1.34100000E-02\n"


@pytest.mark.parametrize("odd", [b"OVLD", b"+625000000E+01", b"+6.25000000E+0", b""])
@pytest.mark.parametrize("reply", [b"%s,+2.00000000E+01", b"%s,101,+2.00000000E+01,102"])
def test_an_odd_field_costs_only_its_channel(reply, odd):
    broken, sound = poll_once("scpi", FixedReadings(reply % odd), [101, 102])
    assert (broken.fault, sound) == (Fault.BAD_REPLY, Sample(20, "V"))
