"""What each observer of a ring sees, and what can be rebuilt from it. See docs/privacy.md."""

from .examination import audit
from .findings import Audit, Finding, assert_leak, assert_no_leak
from .reconstruction import Reconstruction
from .recording import Recording, record
from .view import View

__all__ = [
    "Audit",
    "Finding",
    "Reconstruction",
    "Recording",
    "View",
    "assert_leak",
    "assert_no_leak",
    "audit",
    "record",
]
