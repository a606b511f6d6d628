"""A mapping as a set: a private bundle of half-spaces round Fix(T). See docs/internals/cuts.md."""

from ....terms.custom import UserMapping
from ..blocks import Block
from .block import MappingBlock


def make_block(mapping: UserMapping) -> Block:
    return MappingBlock(mapping)
