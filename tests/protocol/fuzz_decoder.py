"""Coverage-guided fuzzing of all that parses a peer's bytes.

pip install atheris
python tests/protocol/fuzz_decoder.py -max_total_time=120
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["proxring"]):
    from proxring.agents.runtime.history import unpack_rows
    from proxring.agents.runtime.summary import Summary, pack_summary, unpack_summary
    from proxring.agents.settings import Settings
    from proxring.protocol import codec
    from proxring.protocol import messages as m
    from proxring.protocol.errors import RemoteError

LIMIT = 4096
ID, POINT = bytes(16), np.ones(2).tobytes()
RESULT = pack_summary(Summary("solved", POINT, 1, 1.0, 0.0, 1.0, 1, 1, (0,)))
# The fuzzer cannot see into the compiled parsers, so it starts from one message of each kind.
SEEDS = [
    m.Beat(ID, 1, 1, ID, 1, False, m.Failure("a", "b")),
    m.Hello(ID, {"method": "km"}, [ID], [ID]),
    m.Start(ID, [ID], ID),
    m.Broken(ID),
    m.Ask(ID, 1, "step", 0, POINT, True),
    m.Lap(ID, 1, "relay", 0, POINT, bytes(40), True),
    m.Finish(ID, RESULT),
    m.Report(ID, {"method": "km"}, bytes(72), RESULT),
    m.Verdict(ID, 1, 1),
]


def take(frame):
    with suppress(RemoteError), np.errstate(all="ignore"):
        to, message = codec.decode(frame, LIMIT)
        assert codec.decode(codec.encode(to, message), 2 * LIMIT) == (to, message)
        if isinstance(message, m.Ask | m.Lap):
            assert np.isfinite(codec.unpack_floats(message.values)).all()
        if isinstance(message, m.Report):
            unpack_rows(message.rows)
        if isinstance(message, m.Finish | m.Report) and message.result:
            unpack_summary(message.result, Settings("any", 2))


if __name__ == "__main__":
    corpus = Path(tempfile.mkdtemp(prefix="proxring-corpus-"))
    for number, seed in enumerate(SEEDS):
        (corpus / str(number)).write_bytes(codec.encode(ID, seed))
    atheris.Setup([*sys.argv, str(corpus)], take)
    atheris.Fuzz()
