from proxring.agents.methods.base import Figures
from proxring.agents.runtime.history import MOST_ROWS, History


def test_a_full_history_drops_every_other_row_and_survives_a_checkpoint():
    history, restored = History(watched=True), History(watched=True)
    rows = [Figures(n, objective=n / 3, gap=0.0) for n in range(MOST_ROWS + 2)]
    for row in rows:
        history.keep(row)
    restored.restore(history.state())
    assert list(restored.rows) == rows[:MOST_ROWS:2] + rows[MOST_ROWS:]
    assert restored.rows[-1] == rows[-1]
    assert restored.up_to(3) == [rows[0], rows[2]]
