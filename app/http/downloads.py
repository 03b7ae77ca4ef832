from fastapi import Response


def download(content: str | bytes, media_type: str, filename: str) -> Response:
    """`filename` must be built from checked ids, never from free text."""
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{filename}"'}, media_type)
