"""A breadth-first search of the real gate and agenda, under a toy design: `make gate-search`.

- `design.py`: the toy trial, and the facts that it gives the gate.
- `moves.py`: all that can happen to it.
- `record.py` and `bars.py`: the checker's own account of what happened. It asks the gate nothing.
- `properties.py`: what must hold.
- `play.py`: one move, put to both the gate and the record.
- `starts.py` and `search.py`: where the search begins, and how it goes on.
- `faults.py`: faults to plant, which show that the checks can fail.
"""
