"""Small listings for trial T, written with a space between their rows."""

from tests.support.client import expect

LETTERS = {"dlt": "T", "no_dlt": "N", "pending": "P", "not_evaluable": "X"}
SDTM = (
    "DOMAIN,USUBJID,SUBJID,RFPENDTC,ARM DM,X-1,1,,A DM,X-2,2,,A DM,X-3,3,2025-03-12,A DM,X-4,4,,Withdrew",
    "DOMAIN,USUBJID,EXDOSE,EXDOSU,EXSTDTC EX,X-1,5,mg,2025-03-20 EX,X-1,10,mg,2025-03-01 "
    "EX,X-2,10,mg,2025-03-02 EX,X-3,10,mg,2025-03-03",
    "DOMAIN,USUBJID,AESEQ,AETERM,AESTDTC AE,X-1,1,Rash,2025-03 AE,X-1,2,Colitis,2025-03-11 AE,X-4,1,Fall,2025-02-01",
    "RDOMAIN,USUBJID,IDVAR,IDVARVAL,QNAM,QVAL AE,X-1,AESEQ,2,AEDLT,Y",
)


def send(api, *files, **parameters):
    parts = [("file", (f"{n}.csv", "\n".join(text.split()))) for n, text in enumerate(files)]
    return api.post("/v1/trials/T/imports", files=parts, params=parameters)


def mapped(api, **mapping):
    expect(api.put("/v1/trials/T/mapping", json=mapping))


def cohorts(api):
    items = api.read("/v1/trials/T/cohorts")["items"]
    return " ".join(
        f"{each['dose']['amount']:g}" + "".join(LETTERS[s["outcome"]] for s in each["subjects"]) for each in items
    )
