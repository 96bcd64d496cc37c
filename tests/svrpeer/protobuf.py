# SPDX-License-Identifier: Apache-2.0
"""Just enough of the proto2 wire format, to and from dicts.

A schema maps each field's name to a Field, whose kind is 'uint32', 'uint64',
bool, bytes, str or another schema.
"""

from collections import namedtuple

from .wire import SvrError

Field = namedtuple('Field', 'number kind required', defaults=[False])

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_BITS = {bool: 1, 'uint32': 32, 'uint64': 64}


def _varint(number):
    data = bytearray()
    while number > 127:
        data.append(number & 127 | 128)
        number >>= 7
    return bytes([*data, number])


def field(number, value):
    """One encoded field, of an integer or of octets."""
    if isinstance(value, int):
        return _varint(number << 3 | _VARINT) + _varint(value)
    return _varint(number << 3 | _DELIMITED) + _varint(len(value)) + value


def encode(schema, values):
    """None leaves a field out, even a required one."""
    data = b''
    for name, value in values.items():
        number, kind, _ = schema[name]
        if isinstance(value, dict):
            value = encode(kind, value)
        elif isinstance(value, str):
            value = value.encode()
        if value is not None:
            data += field(number, value)
    return data


def _read_varint(data, offset):
    number = 0
    for i, octet in enumerate(data[offset:offset + 10]):
        number |= (octet & 127) << 7 * i
        if octet < 128:
            return number, offset + i + 1
    raise SvrError('bad protobuf varint')


def _split(data):
    """Yields (number, wire type, value).  Trailing zeros are padding."""
    offset, end = 0, len(data.rstrip(b'\0'))
    while offset < end:
        tag, offset = _read_varint(data, offset)
        number, form = divmod(tag, 8)
        if not number or form not in (_VARINT, _FIXED64, _DELIMITED, _FIXED32):
            raise SvrError('bad protobuf tag')
        if form in (_VARINT, _DELIMITED):
            value, offset = _read_varint(data, offset)
        else:
            value = 8 if form == _FIXED64 else 4
        if form != _VARINT:
            value, offset = data[offset:offset + value], offset + value
            if offset > len(data):
                raise SvrError('truncated protobuf field')
        yield number, form, value


def _convert(name, kind, form, value):
    if isinstance(kind, dict) or kind in (bytes, str):
        if form == _DELIMITED and isinstance(kind, dict):
            return decode(kind, value)
        if form == _DELIMITED:
            try:
                return value.decode() if kind is str else value
            except UnicodeError:
                pass
    elif form == _VARINT and not value >> _BITS[kind]:
        return bool(value) if kind is bool else value
    raise SvrError(f'malformed {name} field')


def decode(schema, data):
    """Skips unknown fields.  Of a repeated field, the last counts."""
    names = {entry.number: name for name, entry in schema.items()}
    values = {}
    for number, form, value in _split(data):
        if name := names.get(number):
            values[name] = _convert(name, schema[name].kind, form, value)
    for name, entry in schema.items():
        if entry.required and name not in values:
            raise SvrError(f'missing {name} field')
    return values
