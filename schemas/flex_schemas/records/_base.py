"""What all records share. A field's `doc` becomes its documentation in the Avro schema."""

import msgspec


def doc(text: str) -> msgspec.Meta:
    return msgspec.Meta(description=text)


class Record(msgspec.Struct, frozen=True, gc=False):
    """An immutable value with an Avro schema. It is in no cycle, so the garbage collector need not look."""
