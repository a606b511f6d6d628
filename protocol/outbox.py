"""What an agent has sent on and may have to send again."""

from collections import deque

from .messages import MORE, MOST_LAPS_IN_FLIGHT, Beat, Finish, Lap, Message
from .peer import Peer


class Outbox:
    def __init__(self, successor: Peer) -> None:
        self._successor = successor
        # Each with the number of beats that went before it.
        self.sent: deque[tuple[Lap | Finish, int]] = deque(maxlen=MOST_LAPS_IN_FLIGHT)
        self._refused_since: float | None = None

    def post(self, message: Lap | Finish, short_form: Message | None = None) -> None:
        # A new request shows that all laps before it have come round.
        if not (isinstance(message, Lap) and message.op == MORE):
            self.sent.clear()
        self.sent.append((message, self._successor.beats_sent))
        self._refused_since = None
        self._successor.send(short_form or message)

    def send_again(self, beat: Beat, now: float) -> float:
        """Repeat what the beat shows to be lost. Return for how long that has been in vain."""
        sent, successor = self.sent, self._successor
        # The last lap stays, to tell a successor that starts again that it is out of step.
        while len(sent) > 1 and _has_taken(beat, sent[0][0]):
            sent.popleft()
            self._refused_since = None
        if not sent or beat.finished:
            return 0.0
        oldest, beats_before = sent[0]
        if _has_taken(beat, oldest) or not successor.has_missed(beats_before):
            return 0.0
        if self._refused_since is None or beat.epoch != oldest.epoch:
            self._refused_since = now
        for index, (message, _) in enumerate(list(sent)):
            sent[index] = message, successor.beats_sent
            successor.send(message)
        return now - self._refused_since


def _has_taken(beat: Beat, message: Lap | Finish) -> bool:
    return isinstance(message, Lap) and beat.epoch == message.epoch and beat.lap >= message.number
