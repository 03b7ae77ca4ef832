"""SAS transport and Dataset-JSON give what the same table gives as CSV."""

import json
import struct

import pytest

from tests.edc.support import faults, read, summary

NAMES = ["USUBJID", "COHORT", "DOSE", "DLTFL", "TRTSDT"]
EXPECTED = [("A", 1, 1, "no", None), ("B", 2, 2, "yes", None)]
# IBM floating point, worked out by hand: 2.5 is 0x28/0x100 * 16, and 24168 days from 1960 (0x5E68) is 3 March 2026.
ONE, TWO, TWO_AND_A_HALF, TEN, DAY = (
    bytes.fromhex(x).ljust(8, b"\0") for x in ("4110", "4120", "4128", "41A0", "445E68")
)


def card(kind, tail="0" * 30):
    return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{tail}".ljust(80).encode()


def transport():
    def filled(raw):
        return raw + b" " * (-len(raw) % 80)

    described = b"".join(
        struct.pack(
            ">hhhh8s40s8s20si",
            2 if name in ("USUBJID", "DLTFL") else 1,
            0,
            8,
            at + 1,
            name.ljust(8).encode(),
            b"",
            (b"DATE" if name == "TRTSDT" else b"").ljust(8),
            b"",
            at * 8,
        ).ljust(140, b"\0")
        for at, name in enumerate(NAMES)
    )
    rows = (
        b"A".ljust(8)
        + ONE
        + TWO_AND_A_HALF
        + b"N".ljust(8)
        + DAY
        + b"B".ljust(8)
        + TWO
        + TEN
        + b"Y".ljust(8)
        + b".".ljust(8, b"\0")
    )
    head = (
        card("LIBRARY") + b" " * 160 + card("MEMBER", "0" * 17 + "16" + "0" * 8 + "140") + card("DSCRPTR") + b" " * 160
    )
    return head + card("NAMESTR", "0" * 6 + "0005" + "0" * 20) + filled(described) + card("OBS") + filled(rows)


def test_a_transport_file_gives_its_numbers_dates_and_missing_values():
    listing = read(transport())
    assert summary(listing) == EXPECTED
    assert [str(each.details.get("dosed_on")) for each in listing.records] == ["2026-03-03", "None"]


@pytest.mark.parametrize("length", [100, 700, -30])
def test_a_transport_file_that_is_cut_off_is_refused(length):
    assert "SAS transport" in faults(transport()[:length])[()]


ROWS = [["A", 1, 2.5, "N", None], ["B", 2, 10, "Y", None]]
COLUMNS = [{"name": name} for name in NAMES]


@pytest.mark.parametrize(
    "document",
    [
        {"datasetJSONVersion": "1.1.0", "records": 2, "columns": COLUMNS, "rows": ROWS},
        {"clinicalData": {"itemGroupData": {"IG.X": {"records": 2, "items": COLUMNS, "itemData": ROWS}}}},
    ],
)
def test_both_versions_of_dataset_json(document):
    assert summary(read(json.dumps(document))) == EXPECTED


def test_dataset_json_that_lacks_records_is_refused():
    assert "not as many" in faults(json.dumps({"records": 3, "columns": COLUMNS, "rows": ROWS}))[()]
