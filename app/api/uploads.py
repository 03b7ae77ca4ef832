"""An uploaded file, as the raw body or in a multipart form."""

from fastapi import Request
from starlette.datastructures import UploadFile

from app.core.faults import Fault, InvalidInput, refuse
from app.edc.sources import MAX_FILES, MAX_IMPORT_BYTES, File
from app.http.bodies import ReadRequest, media_type, read_body


async def read_upload(request: Request, known_fields: tuple[str, ...]) -> tuple[list[File], dict[str, str]]:
    """The files, and the form's text fields. A file is known by its content, so any media type will do."""
    raw = await read_body(request, MAX_IMPORT_BYTES)
    if media_type(request) != "multipart/form-data":
        return [File("", raw)], {}
    async with ReadRequest(request, raw).form(max_files=MAX_FILES + 1, max_fields=10) as form:
        files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        fields = {name: value for name, value in form.multi_items() if isinstance(value, str)}
        if not files:
            raise InvalidInput(Fault(("file",), "Send a file, as in: curl -F file=@listing.csv"))
        refuse(
            Fault((name,), f"Unknown field. The form takes: file, {', '.join(known_fields)}.")
            for name in fields
            if name not in known_fields
        )
        return [File(file.filename or "", await file.read()) for file in files], fields
