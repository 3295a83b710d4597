"""Tables of what a controller sends, from which a user chooses the inputs."""

from collections.abc import Iterator, Mapping

from drivers.common.base import Fault
from drivers.common.registers import Decodings
from drivers.vbus.fields import Field, Model, models


def tables(packets: Mapping[int, bytes]) -> Iterator[Decodings]:
    """Show the data of each source: by name if its model is known, and else byte by byte."""
    unknown = set(packets)
    for model in models():
        if model.sources & packets.keys():
            unknown -= model.sources
            yield _named(model, packets)
    for source in sorted(unknown):
        yield _unnamed(source, packets[source])


def _named(model: Model, packets: Mapping[int, bytes]) -> Decodings:
    rows = []
    for name, field in model.inputs.items():
        sample = field.read(packets.get(field.source, b""))
        if sample.fault == Fault.NONE:
            rows.append([name, f"{sample.value:.10g}", sample.unit])
    return Decodings(f"The inputs of the {model.title} that have a value", ["input", "value", "unit"], rows)


def _unnamed(source: int, data: bytes) -> Decodings:
    rows = []
    for byte in range(0, len(data), 2):
        temperature = Field(source=source, byte=byte, scale=0.1)
        sample = temperature.read(data)
        long = Field(source=source, byte=byte, type="uint32")
        rows.append(
            [
                str(byte),
                str(temperature.count(data)),
                f"{sample.value:.1f}" if sample.fault == Fault.NONE else "no value",
                f"{data[byte]}, {data[byte + 1]}",
                str(long.count(data)) if long.end <= len(data) else "",
            ]
        )
    title = f'Unknown fields. Write input = {{ source = 0x{source:04X}, byte = 0, scale = 0.1, unit = "degC" }}'
    return Decodings(title, ["byte", "int16", "int16 × 0.1", "two uint8", "uint32"], rows)
