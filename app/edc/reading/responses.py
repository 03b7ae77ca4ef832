"""Whether a patient responded. Which categories count is for the protocol to say, so none is guessed at."""

import re

from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell
from app.edc.reading.values import BadValue, Meanings
from app.edc.reading.words import UNKNOWN, as_word

_CATEGORY = re.compile(
    r"\b(?:[iusn]?(?:cr|pr|sd|pd)|ne|cri|vgpr|mr)\b|complete|partial|stable|progressi|evaluable|remission"
)
_ASK_THE_PROTOCOL = (
    "is a category of response, and only the protocol can say whether it counts. Give each category as yes, no or "
    'pending in the mapping\'s responses, such as {"PR": "yes", "SD": "no"}, or on the import page as a line PR = yes.'
)


class Responses:
    def __init__(self, mapping: FieldMapping, meanings: Meanings) -> None:
        self._meanings = meanings
        self._own = {as_word(word): answer for word, answer in mapping.responses.items()}

    def read(self, cell: Cell) -> bool | None:
        """None while it is not known. Raises BadValue."""
        text = cell.label or cell.text
        if not cell.finished or as_word(text) in UNKNOWN:
            return None
        # As elsewhere, a label goes before its code.
        answer = self._own.get(as_word(text)) or self._meanings.word("response", text)
        if (answer := answer or self._own.get(as_word(cell.text))) is not None:
            return {"yes": True, "no": False}.get(answer)
        if _CATEGORY.search(as_word(text)):
            raise BadValue(_ASK_THE_PROTOCOL)
        raise BadValue("is neither yes nor no. Correct it, or say in the mapping's responses what it means.")
