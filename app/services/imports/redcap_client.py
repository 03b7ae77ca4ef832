"""Asks REDCap's API for the fields of a project that are read or screened."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlencode

from app.core.doses import Dose
from app.edc.mapping import FieldMapping
from app.edc.records import Finding, Listing, Stored
from app.edc.redcap.answers import fields_to_request, read_records
from app.services.outbound import OutboundFailure, post
from app.settings import Settings

MAX_ANSWER_BYTES = 20_000_000
_SITE_COLUMN = "redcap_data_access_group"
_HEADERS = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


_ONE_SITE = (
    "The project has Data Access Groups, and this token's user seems to be in one, so other sites' patients and DLTs "
    "would go unseen. Use the token of a user who is in no group."
)


@dataclass(frozen=True)
class Export:
    metadata: list[Any]
    project: object
    has_sites: bool
    rows: list[Any]
    raw: bytes

    def listing(self, mapping: FieldMapping, doses: Sequence[Dose], stored: Stored) -> Listing:
        """Raises InvalidInput."""
        listing = read_records(self.rows, self.metadata, mapping, doses, self.project, stored)
        # REDCap gives each record's group only to a user who is in none.
        sees_one_site = self.has_sites and not any(_SITE_COLUMN in row for row in self.rows[:1]) and self.rows
        is_settled = _SITE_COLUMN in mapping.ignore
        findings = (*listing.findings, Finding("incomplete", _ONE_SITE, holds=True))
        return replace(listing, findings=findings) if sees_one_site and not is_settled else listing


@dataclass(frozen=True)
class RedcapClient:
    url: str
    token: str = field(repr=False)
    settings: Settings

    def export(self, mapping: FieldMapping) -> Export:
        """Raises OutboundFailure or InvalidInput."""
        # The dictionary names the project's first field, and the form that each field is on.
        metadata, _ = self._export(content="metadata")
        fields = {f"fields[{index}]": name for index, name in enumerate(fields_to_request(metadata, mapping))}
        # The project lists its codes for missing values, without which 999 would be read as days.
        project, has_sites = self._ask(content="project")[0], self._has_sites()
        fields |= {"exportCheckboxLabel": "false", "exportDataAccessGroups": "true"}
        rows, raw = self._export(content="record", type="flat", rawOrLabel="raw", rawOrLabelHeaders="raw", **fields)
        return Export(metadata, project, has_sites, rows, raw)

    def _has_sites(self) -> bool:
        """False too if the token may not ask."""
        with suppress(OutboundFailure):
            groups, _ = self._export(content="dag")
            return any(isinstance(group, dict) and "unique_group_name" in group for group in groups)
        return False

    def _export(self, **parameters: str) -> tuple[list[Any], bytes]:
        document, body = self._ask(**parameters)
        if not isinstance(document, list):
            what = "a web page" if body.lstrip().startswith(b"<") else "something else"
            raise OutboundFailure(
                f"REDCap answered with {what}, not a JSON list. Check the address, and REDCap's memory."
            )
        return document, body

    def _ask(self, **parameters: str) -> tuple[object, bytes]:
        form = urlencode({"token": self.token, "format": "json", "returnFormat": "json", **parameters})
        reply = post(self.url, form.encode(), _HEADERS, self.settings, MAX_ANSWER_BYTES)
        try:
            document = json.loads(
                reply.body.decode("utf-8-sig", errors="replace") if parameters["content"] == "metadata" else reply.body
            )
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
        return document, reply.body
