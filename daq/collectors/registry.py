"""The types of collector, by the `type` that a station file gives them."""

from daq.collectors.base import Collector
from daq.collectors.flow import FlowCollector
from daq.collectors.storage import StorageCollector

COLLECTORS: dict[str, type[Collector]] = {kind.TYPE: kind for kind in (StorageCollector, FlowCollector)}
