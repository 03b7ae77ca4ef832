"""The headings and values that may bear on a dose or an outcome."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache

from app.edc.mapping import FieldMapping
from app.edc.reading.cells import SerialDate
from app.edc.reading.units import is_dose_unit
from app.edc.reading.words import NO, YES, as_word, folded

_STUDY = r"(?:(?:study|trial|treatment|dosing|dose|actual|planned|assigned|name of|description of) )*"
_CODE = r"(?: (?:name|code|no|number|id|label|type))?"
# A heading is about a topic if the first pattern is found in its words, and the second is not.
_TOPICS = {
    "dlt": (
        r"dlt|dose ?limiting",
        r"day|window|period|follow|week|complet|assess|eval|evl|reason|comment|\bset$|obs|free|\bby$|review(?:ed|er|.*dat)"
        r"|sign|initials|\bend|\bform\b|visit",
    ),
    "death": (
        r"\b(?:die|died|death|dead|deceased|fatal|aesdth|dod|dth[a-z]*)\b|^death"
        r"|\btod|verstorb|sterbe|d[ée]c[eè]s|muerte|fallec|\bmorte\b|overlijden|[óo]bito",
        r"today|famil|father|mother|histor|last|alive|\bor\b|censor",
    ),
    "alive": (r"alive$", r"date|last"),
    "grade": (r"grade|\bgrad[o]?\b|ctcae|tox|sever|ae ?sev", r"version|date"),
    "outcome": (r"ae ?out|aesdth|outcome|\bae\b.*death|result.*death|serious", r"date"),
    "cause": (r"cause|dthcaus", None),
    "on_study": (r"^(?:still )?on (?:study|treatment|trial)", None),
    "term": (r"^ae\W?(?:term|decod)$", None),
    "onset": (r"onset|aest(?:dtc?|dat)|\b(?:ae|event) (?:start|date)|^start date", None),
    "stop": (
        r"withdr|discont|off ?(?:st|treat|trt|tx|rx|protocol)|end ?of ?(?:study|treat|trt)|terminat|drop ?out|exit"
        r"|^off (?:date|dt|reason)|(?:date|reason) (?:off|left|stopped)|reason.*(?:stop|leav)|stop\w* reason"
        r"|\beo[st](?:dtc?|dat|date|stt)?\b|\bds(?:term|decod|(?:st)?(?:dtc|dat))\b|\bdc[st]reas",
        r"expected|planned|projected|prior|previous",
    ),
    "last_dose": (
        r"last (?:study )?(?:dose|drug|treat|infus|admin)|\b(?:ex|ec|rfx?)en(?:dtc|dat)\b|\btrtedt"
        r"|(?:dos\w*|treatment|drug) (?:end|stop)|^(?:end|stop) date",
        r"prior|previous",
    ),
    "first_day": (
        r"c1 ?d1|cycle 1 day 1|(?:first|1st) .*(?:dos|treat|infus)|(?:dos\w*|treatment) start",
        r"prior|previous|plan",
    ),
    "note": (r"comment|remark|notes?\b", None),
    "last_seen": (r"last.*(?:visit|seen|contact|assess|follow|alive)", None),
    "dose": (
        r"dos",
        r"doses|number|count|intens|percent|%|cumul|total|day|date|time|next|last|current|reduc|cycle|\bc[0-9]|prior"
        r"|\bcm|frq|dosu|unit|limiting",
    ),
    "given": (r"e[xc]dose|actual|act ?dos|admin|given|receiv|deliver|planned|assigned|target", None),
    "exposure": (
        r"complian|compl\w* ?(?:pct|%|perc)|adheren|intensity|\brdi\b|doses (?:taken|given|received|admin)|% of",
        r"cycle ?[2-9]|\bc[2-9]",
    ),
    "unit": (r"unit|dosu\b|\buom\b", r"^(?!.*dos).*(?:lab|weight|height|\b(?:cm|lb|vs|pc))"),
    "days": (
        r"\b(?:days|tage|jours|d[ií]as|giorni|dagen|duration|weeks|months|fu)\b|follow|observ|time on|days? on",
        r"onset|\bae\b|event|diag|prior|\bage\b|hospital|delay|miss|interrupt|held|length|date|\b[op]f?s\b|surviv|respon"
        r"|\bto\b|until",
    ),
    "counts": (
        r"eval|evl|analys|\bactive$|\bvalid$|^dosed|\b(?:saf|pprot|pop)fl"
        r"|(?:full|target|all) doses? (?:given|rec|tak|rea)"
        r"|(?=.*(?:complet|finish))(?=.*(?:cycle|window|period|dlt))",
        r"respon|effica|\bpk\b|recist|cycle ?[2-9]",
    ),
    "treatment": (
        rf"^(?:e[xc]trt|{_STUDY}(?:treatment|trt|drug|agent|product|imp|compound|medication|therapy){_CODE}"
        r"(?: (?:given|administered))?|trt0?1?[pa]|investigational \w+)$",
        None,
    ),
    "schedule": (rf"^(?:e[xc](?:dosfrq|dosrgm|route)|{_STUDY}(?:schedule|frequency|freq|regimen|route){_CODE})$", None),
    "epoch": (rf"^{_STUDY}(?:epoch|period|phase){_CODE}$", None),
    "part": (
        rf"^(?:(?:act)?arm(?:cd)?|studyid|study|protocol|{_STUDY}(?:part|arm|module|sub ?study|track){_CODE})$",
        None,
    ),
    "group": (rf"^{_STUDY}group{_CODE}$", None),
    "partner": (r"combin|combo|partner|backbone", r"prior|previous|histor|dose|date"),
    "remark": (
        r"record ?active|rstestcd|dscat|status|comment|remark|notes?\b|reason|action|aeacn|dispos|delet|remov|archiv"
        r"|replac",
        None,
    ),
    "form": (r"form|page|folder|instance|instrument|visit|section|domain", None),
    "elsewhere": (
        r"respon|recist|\bbor\b|prior|previous|histor|famil|diag|tumo|cancer|histol|site|title"
        r"|ecog|performance|\bsex\b|gender",
        None,
    ),
}
_PATTERNS = {topic: (re.compile(has), lacks and re.compile(lacks)) for topic, (has, lacks) in _TOPICS.items()}

_UNDENIED = r"(?<!no )(?<!not )(?<!not a )(?<!non-)(?<!non )(?<!without )"
DLT = re.compile(rf"{_UNDENIED}\b(?:dlt|dose[ -]?limiting)\b(?![ -](?:period|window|assess|eval|obs|free))")
DEATH = re.compile(
    rf"{_UNDENIED}\b(?:died|death|dead|deceased|fatal|passed away|exitus|verstorben|gestorben|"
    r"overleden|décédée?|fallecid[oa]|"
    r"rip|g5|"
    r"(?:gr|grade|ctcae)\.? ?(?:5|v(?! ?[0-9]))(?!\.[0-9]))\b"
    r"|(?:^|patient |subject |\()expired"
)
DISEASE = re.compile(
    r"progress|disease under study|underlying (?:disease|cancer|malig)|^pd$|^(?:study )?disease$|cancer"
)
STOPPED = re.compile(
    rf"{_UNDENIED}\b(?:withdr[ae]w(?:n|al)?|lost to|ltfu|discontinu\w+|off (?:study|treatment|trial)"
    r"|c[ao]me off|dropped out"
    r"|(?:stopped|left|ended) (?:the )?(?:study|trial|treatment|dosing|drug|early)|(?:treatment|dosing|drug) stopped"
    r"|early termination)\b"
)
NOT_COUNTED = re.compile(
    r"\b(?:(?:not|non)[ -]?(?:dlt[ -])?evaluable|[iu]nevaluable|screen fail\w*|not (?:dosed|treated)|doses missed"
    r"|missed (?:[0-9]+ )?doses?)\b|^(?:patient |subject |was |to be )*replaced"
)
NOT_TREATED = re.compile(r"screen fail|not (?:dosed|treated)")
INTERRUPTED = re.compile(r"\b(?:drug|doses?|dosing|treatment) (?:was |were )?(?:held|withheld|interrupted|omitted)\b")
REMOVED = re.compile(
    r"^(?:(?:is|record|row|entry|subject|patient|participant|entered|created) )*"
    r"(?:removed|deleted|archived|inactive|inactivated|void(?:ed)?|in error|duplicate)\b"
    r"|^test (?:record|patient|subject)"
)
UNFINISHED = re.compile(r"(?<![2-9] )\b(?:ongoing|pending)\b")
MILESTONE = re.compile(
    r"milestone|^other event$|consent obtained|^informed consent$|^randomi[sz]ed|^enrolled|^completed"
    r"|^on (?:study|treat)"
)
PART = re.compile(
    r"^(?:part|arm) \w{1,2}\b|^phase (?:1|i)[ab]\b|\bmono(?:therapy)?\b|\bcomb(?:o|ination)\b|expansion|^escalation"
)
_TELLING = re.compile(
    "|".join(
        each.pattern
        for each in (DLT, DEATH, DISEASE, STOPPED, NOT_COUNTED, INTERRUPTED, REMOVED, UNFINISHED, MILESTONE, PART)
    )
)
_UNIT = re.compile(r"[a-z\u03bc]{1,10}(?: ?(?:/|per) ?(?:kg|m2|m\^2|day|d|h))*")
_OF_AN_EVENT = frozenset({"dlt", "dlt_term", "dlt_grade", "dlt_onset_on", "worst_grade"})
DATE_OF_A_DLT = re.compile(r"onset|start|st(?:dtc?|dat)|occur|^(?:date of )?(?:first )?dlt ?(?:date|dtc?|dat)?$")
_DATE = re.compile(
    r"[0-9]{1,4}(?:[-/.][0-9]{1,2}[-/.]|[-/. ]?[A-Za-z]{3,9}[-/. ]?)[0-9]{2,4}|[A-Za-z]{3,9} [0-9]{1,2},? [0-9]{4}"
)
_LONGEST = 5000


@lru_cache(maxsize=4096)
def words_of(heading: str) -> str:
    """IsDeleted, is_deleted and the OID DM.IS_DELETED are all "is deleted"."""
    text = heading[:300]
    if re.fullmatch(r"[\w-]+(?:\.[\w-]+)+", text):
        text = text.rpartition(".")[2]
    return folded(re.sub("(?<=[a-z])(?=[A-Z])|_+", " ", re.sub(r"___\w+$", "", text)))


@lru_cache(maxsize=4096)
def _topics_of(heading: str) -> frozenset[str]:
    words = words_of(heading)
    return frozenset(
        topic for topic, (has, lacks) in _PATTERNS.items() if has.search(words) and not (lacks and lacks.search(words))
    )


def said_in(text: str) -> str:
    return as_word(text[:_LONGEST]).replace("_", " ")


def is_unit(text: str) -> bool:
    """Of a dose, and not of a weight or a concentration."""
    word = said_in(text)
    return word != "kg" and _UNIT.fullmatch(word) is not None and is_dose_unit(word)


def is_flag(text: str) -> bool:
    """Or a digit, which shows that a column of 0 and 1 is no flag."""
    return len(text) < 12 and ((word := as_word(text)) in YES or word in NO or (len(word) == 1 and word.isdigit()))


def is_prose(text: str) -> bool:
    return len(text) > 20 and text.count(" ") >= 4


def is_grave(text: str) -> bool:
    return _TELLING.search(said_in(text)) is not None


def is_telling(text: str) -> bool:
    """Whether a value may matter under any heading."""
    return (
        isinstance(text, SerialDate)
        or is_prose(text)
        or (_is_telling_word(text) if len(text) < 60 else _TELLING.search(said_in(text)) is not None)
    )


@lru_cache(maxsize=8192)
def _is_telling_word(text: str) -> bool:
    return _TELLING.search(said_in(text)) is not None or is_unit(text) or _DATE.match(text.strip()) is not None


def is_log(names: Iterable[str], read: Collection[str], mapping: FieldMapping, *, repeats: bool) -> bool:
    """Whether each row is an adverse event. `repeats` if the source itself says that a patient has many."""
    topics = set().union(*map(_topics_of, names))
    holds_events = not _OF_AN_EVENT.isdisjoint(read)
    if mapping.one_row_per == "subject" and "dlt" in read:
        return False
    return (
        "term" in topics
        or (holds_events and mapping.one_row_per == "event")
        or (repeats and (holds_events or "outcome" in topics))
    )


class Headings:
    """What a column that feeds no field is about."""

    def __init__(self, mapping: FieldMapping) -> None:
        declared = {mapping.died_on: "death", mapping.stopped_on: "stop"} | dict.fromkeys(mapping.where, "where")
        self._declared = {folded(name): frozenset([topic]) for name, topic in declared.items() if name}

    def topics(self, name: str, label: str = "") -> frozenset[str]:
        """A form's question speaks only where its name does not."""
        found = _topics_of(name) or _topics_of(label)
        return found | self._declared.get(folded(name), frozenset()) if self._declared else found

    def is_declared(self, name: str) -> bool:
        return folded(name) in self._declared

    def is_watched(self, name: str, label: str = "") -> bool:
        return bool(self.topics(name, label) - {"elsewhere", "given", "form"})
