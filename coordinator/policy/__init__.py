"""A site's say in what leaves it: its policy before a run, and its record of each."""

from .disclosures import WAITING, close_unfinished
from .rules import Refusal
from .site import RECORD_FILES, Site

__all__ = ["RECORD_FILES", "WAITING", "Refusal", "Site", "close_unfinished"]
