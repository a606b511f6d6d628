"""What each observer of a ring sees, and what can be rebuilt from it. See docs/privacy.md."""

from .attacks.reconstruction import Reconstruction
from .examination import audit
from .findings import Audit, Finding, assert_leak, assert_no_leak
from .observers.view import View
from .recording.runs import Recording, record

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
