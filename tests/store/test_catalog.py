"""What the database makes of an edited station file."""

from daq.station.load import load_station
from daq.store import loading
from daq.store.database import Database
from tests.support import channels_of, events, write_station


def register(**tables):
    station = load_station(write_station(**tables))
    with Database(station.database, writable=True) as database, database.writing() as tx:
        loading.register(tx, station, now=0)


def test_an_edit_is_logged_once_with_the_keys_that_changed_or_went():
    register(site={"albedo": 0.3})
    register(site={"elevation": 25})
    register(site={"elevation": 25})
    assert events("station-file") == ["The station file has changed: station.elevation = 25, no station.albedo."]


def test_a_long_edit_is_cut_short():
    register()
    register(channels=channels_of(**{f"t{number}": "temperature" for number in range(15)}))
    [message] = events("station-file")
    assert message.endswith('channels.t11.quantity = "temperature", and 3 more.')
