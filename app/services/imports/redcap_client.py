"""Asks REDCap's API for a project's mapped fields."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode

from app.core.doses import Dose
from app.edc.mapping import FieldMapping
from app.edc.records import Listing
from app.edc.redcap.answers import fields_to_request, read_records
from app.services.outbound import OutboundFailure, post
from app.settings import Settings

MAX_ANSWER_BYTES = 20_000_000
_HEADERS = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


@dataclass(frozen=True)
class RedcapClient:
    url: str
    token: str = field(repr=False)
    settings: Settings

    def listing(self, mapping: FieldMapping, doses: Sequence[Dose]) -> tuple[Listing, bytes]:
        """With the bytes of the records. Raises OutboundFailure or InvalidInput."""
        # The dictionary names the project's first field, and the form that each field is on.
        metadata, _ = self._export(content="metadata")
        fields = {f"fields[{index}]": name for index, name in enumerate(fields_to_request(metadata, mapping))}
        fields["exportCheckboxLabel"] = "false"
        rows, raw = self._export(content="record", type="flat", rawOrLabel="raw", rawOrLabelHeaders="raw", **fields)
        return read_records(rows, metadata, mapping, doses), raw

    def _export(self, **parameters: str) -> tuple[list[Any], bytes]:
        form = urlencode({"token": self.token, "format": "json", "returnFormat": "json", **parameters})
        reply = post(self.url, form.encode(), _HEADERS, self.settings, MAX_ANSWER_BYTES)
        try:
            document = json.loads(reply.body)
        except (ValueError, RecursionError):
            document = None
        if isinstance(document, dict) and "error" in document:
            # REDCap quotes a token that it finds malformed.
            message = "".join(filter(str.isprintable, str(document["error"]).replace(self.token, "[token]")))
            raise OutboundFailure(f"REDCap answered {reply.status}: {message[:300]}")
        if reply.status != 200:
            hint = (
                " Redirects are not followed: check the address and its final slash."
                if reply.status // 100 == 3
                else ""
            )
            raise OutboundFailure(f"REDCap answered with status {reply.status}.{hint}")
        if not isinstance(document, list):
            what = "a web page" if reply.body.lstrip().startswith(b"<") else "something else"
            raise OutboundFailure(
                f"REDCap answered with {what}, not a JSON list. Check the address, and REDCap's memory."
            )
        return document, reply.body
