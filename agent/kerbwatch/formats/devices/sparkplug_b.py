"""Sparkplug B metrics. Data may give only aliases, so births are remembered across restarts."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from kerbwatch.core.readings import MAX_ID_CHARS
from kerbwatch.formats import compression, metrics, values
from kerbwatch.formats.memory import EdgeNode, Memory, stand_in
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable

MAX_REMEMBERED = 20_000  # Nodes, devices and aliases together.

_Field = descriptor_pb2.FieldDescriptorProto
_METRIC_FIELDS = (
    (1, "name", _Field.TYPE_BYTES),
    (2, "alias", _Field.TYPE_UINT64),
    (3, "timestamp", _Field.TYPE_UINT64),
    (4, "datatype", _Field.TYPE_UINT32),
    (7, "is_null", _Field.TYPE_BOOL),
    (10, "int_value", _Field.TYPE_UINT32),
    (11, "long_value", _Field.TYPE_UINT64),
    (12, "float_value", _Field.TYPE_FLOAT),
    (13, "double_value", _Field.TYPE_DOUBLE),
    (14, "boolean_value", _Field.TYPE_BOOL),
)
_SCALAR_FIELDS = {
    "Metric": _METRIC_FIELDS,
    "Template": ((5, "is_definition", _Field.TYPE_BOOL),),
    "Payload": (
        (1, "timestamp", _Field.TYPE_UINT64),
        (4, "uuid", _Field.TYPE_BYTES),
        (5, "body", _Field.TYPE_BYTES),
    ),
}
_VALUE_FIELDS = [name for _, name, _ in _METRIC_FIELDS if name.endswith("_value")]
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # By data type. Signed values travel as unsigned.
_COUNTING_TYPES = (*range(12), 19)  # Unstated, numbers, booleans and templates.
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_TYPES = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")

_Aliases = dict[int, tuple[str, int]]


class _Leaf(NamedTuple):
    name: str
    metric: Any
    datatype: int
    time_ms: int


def _payload_class() -> Any:
    """Declare the few fields that are read. The others, text included, are never parsed."""
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto")
    for message_name, scalars in _SCALAR_FIELDS.items():
        fields = file.message_type.add(name=message_name).field
        for number, name, kind in scalars:
            fields.add(name=name, number=number, type=kind, label=_Field.LABEL_OPTIONAL)
        if message_name == "Metric":
            fields.add(
                name="template", number=18, type_name=".Template", label=_Field.LABEL_OPTIONAL
            )
        else:
            fields.add(name="metrics", number=2, type_name=".Metric", label=_Field.LABEL_REPEATED)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def recognise(sample: Sample) -> Proposal | None:
    if "spBv1.0" not in sample.levels[:-3] or not set(_TYPES) & set(sample.levels):
        return None
    named = (_Leaf(_name(metric), metric, 0, 0) for metric in _parse(sample.payload).metrics)
    leaves = islice((leaf for each in named for leaf in _open(each)), values.MAX_ITEMS)
    numbers = [leaf.name for leaf in leaves if type(_value(leaf.metric, 0)) in (int, float)]
    keys, checks = metrics.propose(numbers)
    return Proposal("sparkplug-b", sample.filter_after("spBv1.0", 1, "#"), keys, checks)


def read(message: DeviceMessage) -> None:
    levels = message.levels_after("spBv1.0")
    if len(levels) not in (3, 4) or levels[1] not in _TYPES:
        raise Skipped("The topic is not that of a birth, a death or data.")
    group, event, node_id, *device_id = levels
    payload = _parse(message.payload)
    memory, node, device = message.channel.memory, stand_in(group, node_id), stand_in(*device_id)
    if event.endswith("DEATH"):
        if not device_id and _is_stale(memory.edge_nodes.get(node), payload):
            raise Skipped("This is the death of an earlier session.")
        _forget(memory, node, device if device_id else None)
        message.announce(False, node, *([device] if device_id else []))
        raise Skipped("The device is offline, so its counts are missing until its next birth.")
    if event.endswith("BIRTH"):
        _remember(memory, node, device, payload, is_node=not device_id)
        with message.item:
            born_s = message.candidates_s(payload.timestamp, "timestamp")[0]
            message.announce(True, node, device, time_s=born_s or None)
    born = memory.edge_nodes.get(node, EdgeNode()).metrics.get(device)
    for name, metric, datatype, time in _leaves(message, payload, born):
        with message.item:
            kind = metrics.kind_of(message.source, name) if name else None
            if kind is None:
                raise Skipped(metrics.why_none(message.source))
            if event.endswith("BIRTH") and kind != "cumulative":
                raise Skipped("A birth repeats the last value, and is no new count or passage.")
            sensor = message.name(group, "the metric's name", node_id, *device_id, name)
            memory.attach(sensor, node, device)
            message.measure(kind, sensor, _value(metric, datatype), "the metric", time or None)


def _parse(content: bytes) -> Any:
    try:
        payload = _Payload.FromString(content)
        if payload.uuid == _COMPRESSED:
            payload = _Payload.FromString(compression.inflate(payload.body))
    except DecodeError:
        raise Unreadable("not_protobuf", "The payload is not a whole Sparkplug B one.") from None
    values.check_length(len(payload.metrics))
    return payload


def _leaves(message: DeviceMessage, payload: Any, born: _Aliases | None) -> list[_Leaf]:
    """Return the metrics that hold values, with templates' members named by their paths."""
    leaves: list[_Leaf] = []
    for metric in payload.metrics:
        with message.item:
            name, datatype = _identify(metric, born)
            found = _open(_Leaf(name, metric, datatype, metric.timestamp or payload.timestamp))
            leaves += islice(found, values.MAX_ITEMS + 1)
        values.check_length(len(leaves))
    return leaves


def _open(leaf: _Leaf) -> Iterator[_Leaf]:
    if not leaf.metric.HasField("template") or not 0 < len(leaf.name) < MAX_ID_CHARS:
        yield leaf
    elif not (leaf.metric.template.is_definition or leaf.metric.is_null):
        for member in leaf.metric.template.metrics:
            name = f"{leaf.name}/{_name(member)}"
            yield from _open(_Leaf(name, member, member.datatype, member.timestamp or leaf.time_ms))


def _name(metric: Any) -> str:
    return metric.name.decode(errors="replace") if len(metric.name) <= MAX_ID_CHARS else ""


def _identify(metric: Any, born: _Aliases | None) -> tuple[str, int]:
    if born is None and not metric.name:
        raise Unreadable(
            "no_birth",
            "The data gives only aliases, and its birth was missed. Restart the edge node, or "
            "have the host application ask for a rebirth.",
        )
    known = born.get(metric.alias) if born and metric.HasField("alias") else None
    name, datatype = known or ("", 0)
    return _name(metric) or name, metric.datatype or datatype


def _value(metric: Any, datatype: int) -> float | None:
    field = next((name for name in _VALUE_FIELDS if metric.HasField(name)), None)
    if metric.is_null or field is None:
        return None
    value = getattr(metric, field)
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return value


def _birth_sequence(payload: Any) -> int | None:
    found = (m.long_value or m.int_value for m in payload.metrics if m.name == b"bdSeq")
    return next(found, None)


def _remember(memory: Memory, key: str, device: str, payload: Any, is_node: bool) -> None:
    nodes = memory.edge_nodes
    node = nodes.pop(key, None)
    if node is None or is_node:
        node = EdgeNode(_birth_sequence(payload))
    nodes[key] = node
    node.metrics[device] = {
        metric.alias: (_name(metric), metric.datatype)
        for metric in payload.metrics
        if metric.HasField("alias") and metric.datatype in _COUNTING_TYPES
    }
    excess = sum(map(_size, nodes.values())) - MAX_REMEMBERED
    while excess > 0:  # The nodes born longest ago make room.
        excess -= _size(nodes.pop(next(iter(nodes))))
    memory.changed = True


def _size(node: EdgeNode) -> int:
    return 10 + sum(1 + len(aliases) for aliases in node.metrics.values())


def _is_stale(node: EdgeNode | None, death: Any) -> bool:
    """Whether a node's death is that of a session before its latest birth."""
    return node is not None and node.birth_sequence not in (None, _birth_sequence(death))


def _forget(memory: Memory, key: str, device: str | None) -> None:
    if key not in memory.edge_nodes:
        return
    if device is None:
        del memory.edge_nodes[key]
    else:
        memory.edge_nodes[key].metrics.pop(device, None)
    memory.changed = True
