"""One random trial, written in five formats, gives the same patients, doubts and dose: those that were drawn."""

import csv
import io
import random
from datetime import date, timedelta
from typing import NamedTuple

import pytest

from tests.edc.builders import clinical, element, item, odm, subject
from tests.support.client import expect
from tests.support.marks import sqlite_only
from tests.support.redcap import TOKEN, redcap_stand_in

# What may befall a patient: the outcome and grade to store, and the doubt to raise.
FATES = {
    "well": ("no_dlt", None, None),
    "in the window": ("pending", None, None),
    "DLT": ("dlt", None, None),
    "fatal DLT": ("dlt", 5, None),
    "DLT by the committee alone": ("no_dlt", None, "dlt"),
    "died on an unknown day": ("no_dlt", None, "death"),
    "died of the disease": ("no_dlt", None, None),
    "stopped on day 5": ("no_dlt", None, "stopped_early"),
    "stopped in cycle 3": ("no_dlt", None, None),
    "given another dose": ("no_dlt", None, "another_dose"),
    "in another part": None,
}
ABOUT_A_PATIENT = ("part", "dose", "actual_dose", "dosed_on", "assessed_on", "off_study_date")
ABOUT_AN_EVENT = ("aeterm", "aestdtc", "dlt", "dlt_by_committee", "aeout")


class Patient(NamedTuple):
    id: str
    fate: str
    own: dict
    events: list


def draw(seed):
    rng, patients = random.Random(seed), []
    fates = ["well"] * 4 + rng.sample(sorted(FATES), 3) + [sorted(FATES)[seed % len(FATES)]] * 2
    for number in range(rng.choice((3, 6, 9))):
        fate, start = "well" if number == 0 else rng.choice(fates), date(2025, 3, 1) + timedelta(15 * number)
        dose = 10 * 2 ** (number // 3)

        def on(day, start=start):
            return str(start + timedelta(day - 1))

        seen = {"in the window": 12, "fatal DLT": 15, "died of the disease": 120, "stopped in cycle 3": 90}.get(
            fate, 40
        )
        stopped = {"stopped on day 5": on(5), "stopped in cycle 3": on(70)}.get(fate, "")
        given = 160 if fate == "given another dose" else dose
        own = ("B" if fate == "in another part" else "A", dose, given, on(1), on(seen), stopped)
        events = [("Nausea", on(rng.randint(2, 10)), "N", "N", "RECOVERED") for _ in range(rng.randint(number == 0, 2))]
        events += {
            "DLT": [("Colitis", on(9), "Y", "Y", "RECOVERED")],
            "fatal DLT": [("Pneumonitis", on(9), "Y", "Y", "FATAL")],
            "in another part": [("Sepsis", on(9), "Y", "Y", "FATAL")],
            "DLT by the committee alone": [("Rash", on(9), "N", "Y", "RECOVERED")],
            "died on an unknown day": [("Sepsis", "", "N", "N", "FATAL")],
            "died of the disease": [("Disease progression", on(110), "N", "N", "FATAL")],
        }.get(fate, [])
        rng.shuffle(events)
        events = [dict(zip(ABOUT_AN_EVENT, each, strict=True)) for each in events]
        patients.append(Patient(f"P{number}", fate, dict(zip(ABOUT_A_PATIENT, own, strict=True)), events))
    rng.shuffle(patients)
    return patients


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def listing(patients):
    def summed_up(events):
        worst = max(events, key=lambda each: (each["aeout"] == "FATAL", each["dlt_by_committee"]), default={})
        fatal = worst.get("aeout") == "FATAL"
        died_on, cause = (worst["aestdtc"], worst["aeterm"]) if fatal else ("", "")
        answers = {name: worst.get(name, "N") for name in ("dlt", "dlt_by_committee")}
        return answers | {"date_of_death": died_on, "cause_of_death": cause}

    return [as_csv([{"subject": each.id, **each.own, **summed_up(each.events)} for each in patients])]


def event_log(patients):
    return [as_csv([{"subject": each.id, **each.own, **event} for each in patients for event in each.events or [{}]])]


def sdtm(patients):
    def table(domain, rows):
        return as_csv([{"DOMAIN": domain, f"{domain}SEQ": n} | row for n, row in enumerate(rows)])

    dm = [{"USUBJID": p.id, "PART": p.own["part"], "RFPENDTC": p.own["assessed_on"]} for p in patients]
    ex = [
        {"USUBJID": p.id, "EXDOSE": p.own["dose"], "ACTDOSE": p.own["actual_dose"], "EXSTDTC": p.own["dosed_on"]}
        for p in patients
    ]
    ds = [{"USUBJID": p.id, "DSDECOD": "INFORMED CONSENT OBTAINED", "DSSTDTC": p.own["dosed_on"]} for p in patients]
    ds += [{"USUBJID": p.id, "DSDECOD": "OTHER", "DSSTDTC": day} for p in patients if (day := p.own["off_study_date"])]
    ae = [{"USUBJID": p.id} | {name.upper(): event[name] for name in event} for p in patients for event in p.events]
    return [as_csv(dm), table("EX", ex), table("DS", ds), table("AE", ae)]


def as_odm(patients):
    def form(name, values, key=1):
        group = element("ItemGroupData", *(item(*pair) for pair in values.items() if pair[1]), ItemGroupOID=name)
        return element("FormData", group, FormOID=name, FormRepeatKey=key)

    def forms(each):
        return [form("ENROL", each.own), *(form("AE", event, key) for key, event in enumerate(each.events, 1))]

    visits = ((each.id, element("StudyEventData", *forms(each), StudyEventOID="ALL")) for each in patients)
    return [odm(clinical(*(subject(*each) for each in visits)))]


def redcap_answers(patients):
    forms = dict.fromkeys(("id", *ABOUT_A_PATIENT), "enrol") | dict.fromkeys(ABOUT_AN_EVENT, "ae")
    blank = dict.fromkeys([*forms, "ae_complete", "redcap_repeat_instrument", "redcap_repeat_instance"], "")
    records = [blank | {"id": each.id, **each.own} for each in patients]
    records += [
        blank
        | {"id": each.id, "ae_complete": "2", "redcap_repeat_instrument": "ae", "redcap_repeat_instance": n}
        | event
        for each in patients
        for n, event in enumerate(each.events, 1)
    ]
    return {"metadata": [{"field_name": name, "form_name": form} for name, form in forms.items()], "record": records}


def imported(api, trial, patients, write):
    path = f"/v1/trials/{trial}"
    api.register("boin", id=trial, dlt_window_days=28)
    expect(api.put(f"{path}/mapping", json={"where": {"part": ["A"]}}))
    if write is redcap_answers:
        with redcap_stand_in() as redcap:
            answers = write(patients)
            redcap.canned["metadata"], redcap.records = answers["metadata"], answers["record"]
            redcap.own_columns = ("redcap_repeat_instrument", "redcap_repeat_instance")
            expect(api.put(f"{path}/redcap", json={"url": redcap.url, "token": TOKEN}))
            result = expect(api.post(f"{path}/redcap/pulls"))
    else:
        result = expect(
            api.post(f"{path}/imports", files=[("file", (f"{n}", raw)) for n, raw in enumerate(write(patients))])
        )
    stored = {each["subject"]: each["after"] for each in result["changes"]}
    return (
        {name: (each["dose"]["amount"], each["outcome"], each.get("worst_grade")) for name, each in stored.items()},
        {(each["kind"], name, each["holds"]) for each in result["doubts"] for name in each["subjects"] or [None]},
        {name: (each["cohort"], each["dosed_on"], each["follow_up_days"]) for name, each in stored.items()},
        [result["in_force"][name] for name in ("dose", "patients", "basis")],
    )


@sqlite_only
@pytest.mark.parametrize("seed", range(25))
def test_five_formats_agree_with_each_other_and_with_what_happened(api, seed):
    patients = draw(seed)
    counted = [each for each in patients if FATES[each.fate]]
    first, *others = (
        imported(api, f"T{n}", patients, write)
        for n, write in enumerate((listing, event_log, sdtm, as_odm, redcap_answers))
    )
    assert first[0] == {each.id: (each.own["dose"], *FATES[each.fate][:2]) for each in counted}
    assert first[1] == {(kind, each.id, True) for each in counted if (kind := FATES[each.fate][2])}
    assert others == [first] * 4
    dose, last = first[3][0], max(each.own["dose"] for each in counted)
    assert dose is None or dose["amount"] <= last or not first[1]


def test_the_seeds_draw_every_fate():
    assert {each.fate for seed in range(25) for each in draw(seed)} == FATES.keys()
