"""One reading for every format, from tables to patients and doubts.

1. `selection` leaves out the rows that the mapping's `where` does not keep.
2. `gathering` joins the others by patient, and `dosing` finds each one's dose and first day.
3. `questions` refuses the source wherever that would take a guess.
4. `signs` looks through all that was not read, and `findings` weighs it against each patient's window.

`intake` runs these in turn. `vocabulary` has what headings and values may mean. It never supplies a dose or a DLT.
"""
