"""The enums, messages and calls of `dblsh.v1`, made from its descriptor. _wire.pyi lists them.

They stay out of protobuf's default pool, so they cannot clash with stubs that a user generates.
"""

import re
from importlib.resources import files

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message_factory import GetMessages

from ._method import Method


def _definitions():
    packed = files("dblsh").joinpath("_wire.binpb").read_bytes()
    (proto,) = FileDescriptorSet.FromString(packed).file
    messages = GetMessages([proto])
    yield from ((message.DESCRIPTOR.name, message) for message in messages.values())
    file = messages["dblsh.v1.Vectors"].DESCRIPTOR.file
    yield from file.enum_types_by_name.items()
    for method in proto.service[0].method:
        path = f"/dblsh.v1.DblshService/{method.name}"
        request, reply = messages[method.input_type[1:]], messages[method.output_type[1:]]
        name = re.sub("(?<=.)(?=[A-Z])", "_", method.name).upper()
        yield name, Method(path, request, reply, method.server_streaming)


globals().update(_definitions())
