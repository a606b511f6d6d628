"""Faults of this party, kept apart from faults of a peer."""


class LocalError(Exception):
    """This party cannot go on. The text is safe to show to the others."""


class RemoteError(Exception):
    """A peer sent something that the protocol forbids. The text never quotes the payload."""


class VersionError(RemoteError):
    """A frame of another protocol version."""

    def __init__(self, version: int) -> None:
        super().__init__("a frame of another protocol version")
        self.version = version
