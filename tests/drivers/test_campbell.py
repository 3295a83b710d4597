"""A Campbell logger's web API: fixed replies, and a simulated logger through the daemon."""

import json
import math
import socket
from contextlib import contextmanager
from datetime import timedelta, timezone

import pytest
from pytest import approx

from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from drivers.campbell.parsing import parse
from drivers.campbell.replies import parse_time
from drivers.common.base import DeviceError, Fault, Sample
from drivers.simulators.campbell import CampbellLogger
from drivers.simulators.modbus import ModbusDevice
from drivers.simulators.servers import Instrument
from tests.instant import TcpServer
from tests.support import alarms, at, channels_of, daq, driver, events, export, sql, write_station

START = at("2026-06-01T10:00Z")
REPLY = b"""{"head": {"transaction": 0, "signature": 55431,
  "environment": {"station_name": "roof", "table_name": "OneMin", "model": "CR6", "serial_no": "1844",
                  "os_version": "CR6.Std.02", "prog_name": "CPU:solar.CR6"},
  "fields": [{"name": "GHI_Avg", "type": "xsd:float", "units": "W/m^2", "process": "Avg", "settable": false},
             {"name": "TC_Avg(1)", "type": "xsd:float", "process": "Avg", "settable": false}]},
 "data": [{"time": "2026-06-01T12:01:00", "no": 18393, "vals": [812.3, "NAN"]}]}"""
FIELDS = {"GHI": ("W/m^2", lambda t: 500 + t // 60 % 97), "TC(1)": ("Deg C", lambda t: 20 + t // 60 % 50 / 10)}


class FixedReply(Instrument):
    """Answers every request with one body, and keeps the last request."""

    def __init__(self, body):
        self.body = body
        self.request = b""

    def answer(self, heard):
        self.request = bytes(heard)
        return b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(self.body), self.body)


class Site:
    """A simulated logger, and a station that collects from it on a manual clock."""

    def __init__(self, clock_ahead=7200, page=25, **keys):
        self.clock = ManualClock(START)
        self.keys = {}
        self.daemon = None
        self.logger = CampbellLogger(FIELDS, self.clock.now, clock_ahead=clock_ahead, page=page, **keys)
        self.server = TcpServer([self.logger]).__enter__()
        self.others = {}

    def write(self):
        url = self.server.port.replace("tcp", "http")
        logger = {"driver": "campbell", "url": url, "table": "OneMin", "utc_offset": "+02:00", "interval": "20s"}
        channels = channels_of(
            ghi={"quantity": "ghi", "device": "cr", "input": "GHI"},
            t={"quantity": "temperature", "device": "cr", "input": "TC(1)"},
        )
        if self.others:
            channels["x"] = {"quantity": "other", "device": "box", "input": {"register": 0, "type": "int16"}}
        return write_station(
            site={"sample_interval": "20s"}, devices={"cr": logger | self.keys} | self.others, channels=channels
        )

    @contextmanager
    def running(self):
        with Daemon(load_station(self.write()), self.clock) as self.daemon:
            yield

    def minutes(self, count):
        for _ in range(3 * count):
            self.clock.advance(20)
            self.daemon.run_due()

    def run(self, minutes):
        with self.running():
            self.minutes(minutes)

    def table(self):
        return [(at(record["time"] + "+02:00"), 60, record["vals"][0]) for record in self.logger.records()]


def stored():
    return sql("SELECT time, duration, value FROM readings WHERE channel = 'ghi' ORDER BY time")


@pytest.fixture
def site():
    sites = []

    def make(**keys):
        sites.append(Site(**keys))
        return sites[-1]

    yield make
    for made in sites:
        made.server.stop()


def test_a_reply_in_the_shape_of_captured_ones():
    fixed = FixedReply(REPLY)
    keys = {
        "table": "OneMin",
        "utc_offset": "+02:00",
        "table_interval": "1min",
        "username": "Aladdin",
        "password": "open sesame",
    }
    with (
        TcpServer([fixed], "http") as server,
        driver("campbell", ["GHI_Avg", "TC_Avg(1)", "GHI"], url=server.port, **keys) as made,
    ):
        ghi, couple, absent = made.poll(1)
        assert fixed.request.startswith(b"GET /?command=DataQuery&uri=dl:OneMin&mode=most-recent&p1=1&format=json ")
        assert b"Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==" in fixed.request  # RFC 7617's example
        assert [(row.time, row.duration) for row in made.collect({}, START + 70, 1).rows] == [(START + 60, 60)]
    assert ghi == Sample(812.3, "W/m^2")
    assert couple.fault == Fault.NO_VALUE
    assert absent.fault == Fault.REFUSED
    assert '"GHI_Avg"' in absent.detail


def test_a_reply_that_is_cut_short_gives_its_whole_records():
    body = REPLY[:-2] + b', {"time": "2026-06-01T12:02:00", "no": 18394, "vals": [81'
    assert parse(body) == json.loads(REPLY) | {"more": True}


@pytest.mark.parametrize("includes", [True, pytest.param(False, marks=pytest.mark.long)])
def test_after_the_link_and_then_the_daemon_stop_the_database_equals_the_loggers_table(site, includes):
    station = site()
    station.logger.includes_asked_record = includes
    with TcpServer([ModbusDevice(words={0: 7}, tcp=True)]) as box:
        station.others = {"box": {"driver": "modbus", "port": box.port}}
        with station.running():
            station.minutes(5)
            station.server.stop()
            station.minutes(40)
            station.server = TcpServer([station.logger], number=station.server.number).__enter__()
            station.minutes(3)
            assert stored() == station.table()
        station.clock.advance(2 * 86400)
        station.run(2)
    assert stored() == station.table()
    assert sql("SELECT sum(count) FROM readings WHERE channel = 'x'") == [(150,)]
    assert export().ghi_clear.notna().all()
    assert [message.split(",")[0] for message in events("gap-filled")[-2:]] == [
        "cr: Collected 40 records",
        "cr: Collected 2880 records",
    ]
    assert "after 2026-06-01T13:05:00+03:00 wait" in events("gap-pending")[0]
    assert not events("gap-lost")
    assert not events("conflict")
    assert not events("logger-reset")


def test_records_that_come_on_time_need_no_recomputing(site):
    station = site(clock_ahead=7200 - 15)
    with station.running():
        station.minutes(3)
        before = sql("SELECT count(*) FROM changes")
        station.minutes(10)
        assert sql("SELECT count(*) FROM changes") == before
        assert len(stored()) == 13
        assert export().ghi_clear.count() == 13


def test_fault_23_what_the_ring_memory_has_lost_is_listed(site):
    station = site(capacity=30)
    station.run(5)
    station.clock.advance(3600)
    station.run(1)
    assert len(stored()) == 5 + 31
    assert (
        "Lost 2026-06-01T12:05:00+02:00 to 2026-06-01T12:35:00+02:00: the logger's memory had overwritten 30"
        in daq("events").stdout
    )


@pytest.mark.parametrize("away", [2, 30], ids=["fewer records than before", "more"])
def test_fault_24_a_reset_table_is_collected_from_its_start(site, away):
    station = site()
    station.run(10)
    before = station.table()
    station.logger.reset_table()
    station.clock.advance(60 * away)
    station.run(2)
    assert stored() == before + station.table()
    assert len(events("logger-reset")) == 1


def test_record_numbers_wrap(site):
    station = site(page=1)
    station.logger.reset_table(2**32 - 3)
    station.clock.advance(240)
    station.run(3)
    assert stored() == station.table()
    assert not events("logger-reset")


def test_fault_24_a_new_program_costs_only_the_channels_whose_fields_changed(site):
    station = site()
    with station.running():
        station.minutes(3)
        station.logger.load_program(
            {"New": ("", lambda t: 1), "TC(1)": ("Deg F", lambda t: 68), "GHI": ("mV", lambda t: 9)}, 300
        )
        station.minutes(13)
    rows = export("--stats")[3:]
    assert rows[["duration", "t", "ghi_flags"]].to_numpy().tolist() == [[300, 20, "rejected wrong-unit"]] * 3
    assert "GHI is in 'mV'" in events("logger-program")[0]
    file = station.write()
    text = file.read_text()
    file.write_text(text.replace('input = "GHI"', 'input = "GHI"\nsensor = { type = "pyranometer", sensitivity = 10 }'))
    daq("calibrate", "ghi", "--from", "2026-06-01")
    assert export().ghi[3:].tolist() == [900] * 3


def test_fault_19_and_23_a_damaged_and_a_future_record_are_reported_and_block_nothing(site):
    station = site()
    station.clock.advance(600)
    records = station.logger.records()
    good = [row for n, row in enumerate(station.table()) if n not in (3, 9)]
    records[3]["vals"] = [1]
    records[9]["time"] = "2026-06-01T21:10:00"
    station.run(2)
    assert stored() == good + station.table()[10:]
    assert "number 3" in events("bad-record")[0]
    assert "2026-06-01T21:10:00+02:00" in events("set-aside")[0]


def test_fault_19_a_drifting_clock_is_reported_and_a_wrong_offset_holds_the_records_back(site):
    station = site(clock_ahead=7200 + 95)
    station.run(4)
    assert stored() == station.table()
    assert "95 s ahead" in events("clock-skew")[0]
    assert alarms() == ["clock-skew cr"]
    assert sql("SELECT clock_skew FROM devices") == [(approx(95, abs=1),)]
    station.keys["utc_offset"] = "+00:00"
    station.run(4)
    assert len(stored()) == 4
    assert "2.0 h ahead" in events("device-offline")[0]


def test_the_password_reaches_the_logger_and_no_message(site, monkeypatch, caplog):
    station = site(login="reader:s3cret")
    station.keys = {"username": "reader", "password": "wr0ng"}
    station.run(3)
    said = (
        daq("check").output
        + daq("events").output
        + daq("status").output
        + caplog.text
        + repr(load_station(station.write()))
    )
    assert "HTTP 401" in said
    for keys in ({"password": 123456}, {"url": "http://reader:wr0ng@192.0.2.1"}, {"pasword": "wr0ng"}):
        station.keys = keys
        said += daq("check", "--config", station.write(), status=2).output
    assert "wr0ng" not in said
    assert "123456" not in said
    monkeypatch.setenv("CR_PASSWORD", "s3cret")
    station.keys = {"username": "reader", "password_env": "CR_PASSWORD"}
    station.run(1)
    assert len(stored()) == 4
    assert not math.isnan(export().ghi.sum())


def test_fault_18_a_logger_at_a_fixed_offset_is_collected_across_the_hosts_change_of_clocks(site):
    station = site()
    station.clock.advance(at("2026-10-29T20:30Z") - START)  # Cairo repeats 23:00 to 24:00
    station.logger.load_program(FIELDS, 60)
    station.run(2)
    station.clock.advance(7200)
    station.run(1)
    assert stored() == station.table()
    assert export().time.is_unique


@pytest.mark.parametrize("code", [b"7999", b"-7999", b"-2147483648", b"-9999", b'"INF"'])
def test_a_loggers_code_is_no_value(code):
    with (
        TcpServer([FixedReply(REPLY.replace(b"812.3", code))], "http") as server,
        driver("campbell", ["ghi_avg"], url=server.port, table="OneMin", utc_offset="UTC") as made,
    ):
        (sample,) = made.poll(5)
    assert sample.fault == Fault.NO_VALUE


def test_a_thermometers_code_is_no_temperature_but_may_be_an_irradiance(site):
    station = site()
    station.logger.load_program({"GHI": ("W/m^2", lambda t: 888.8), "TC(1)": ("Deg C", lambda t: 888.8)}, 60)
    station.run(3)
    rows = export("--stats")
    assert rows.ghi.tolist() == [888.8] * 3
    assert rows.t.isna().all()
    assert all("no-value" in flags for flags in rows.t_flags)


def test_midnight_may_be_stamped_24_00():
    assert parse_time("2026-05-31T24:00:00", timezone(timedelta(hours=-5))) == at("2026-06-01T05:00Z")


def test_a_logger_that_does_not_answer_in_time_names_the_timeout():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with (
            driver("campbell", ["GHI"], url=url, table="OneMin", utc_offset="UTC") as made,
            pytest.raises(DeviceError, match="raise `timeout`") as raised,
        ):
            made.poll(0.05)
    assert raised.value.fault == Fault.NO_REPLY
