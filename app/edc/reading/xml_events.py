"""XML from outside, read as it streams past and within fixed bounds."""

import re
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from app.edc.limits import MAX_XML_DEPTH, MAX_XML_ELEMENTS, MAX_XML_NAMES, MAX_XML_TOKEN_CHARACTERS
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.encodings import CHUNK, marked_encoding, text_stream

Attributes = dict[str, str]

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([\w.-]+)")


class Handler:
    """Tags come as `{namespace}name`."""

    def start(self, tag: str, attributes: Attributes) -> bool:
        """Returns whether the element's text is wanted."""
        raise NotImplementedError

    def end(self, tag: str, text: str) -> None:
        pass


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def walk(raw: bytes, handler: Handler) -> None:
    target = _Bounded(handler)
    parser = DefusedXMLParser(target=target, forbid_dtd=True)
    encoding = _encoding(raw)
    try:
        stream = text_stream(raw, encoding)
        chunk = stream.read(CHUNK).lstrip("\ufeff \t\r\n")
        while chunk:
            target.unparsed += len(chunk)
            parser.feed(chunk)
            # The parser holds an unfinished tag or comment whole, and scans it again with each chunk.
            if target.unparsed > MAX_XML_TOKEN_CHARACTERS:
                raise refusal(f"The XML has a tag or comment of more than {MAX_XML_TOKEN_CHARACTERS} characters.")
            chunk = stream.read(CHUNK)
        parser.close()
    except DefusedXmlException:
        raise refusal("XML with a DTD or entities is not accepted. Export it without a DOCTYPE.") from None
    except ParseError as error:
        raise refusal(f"The XML is damaged or cut off: {error}.") from None
    except UnicodeError:
        raise refusal(f"The XML is not valid {quoted(encoding)} text. Export it as UTF-8.") from None


def _encoding(raw: bytes) -> str:
    # An editor that changes the encoding leaves the declaration as it was, so the bytes are believed first.
    if marked := marked_encoding(raw):
        return marked
    declared = match[1].decode() if (match := _DECLARED_ENCODING.match(raw[:400])) else "utf-8"
    try:
        text_stream(b"", declared)
    except LookupError:
        raise refusal(f"The XML declares the unknown encoding {quoted(declared)}. Export it as UTF-8.") from None
    return "utf-8" if declared.lower().startswith(("utf", "us-ascii", "punycode", "idna")) else declared


class _Bounded:
    def __init__(self, handler: Handler) -> None:
        self.unparsed = 0
        self._handler = handler
        self._elements = 0
        self._names: set[str] = set()
        self._texts: list[list[str] | None] = []
        self._text_length = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        self.unparsed = 0
        self._elements += 1
        self._names.update((tag,), attributes)
        if len(self._texts) >= MAX_XML_DEPTH:
            raise refusal(f"The XML is nested more than {MAX_XML_DEPTH} deep.")
        if self._elements > MAX_XML_ELEMENTS or len(self._names) > MAX_XML_NAMES:
            raise refusal(f"The XML has more than {MAX_XML_ELEMENTS} elements, or {MAX_XML_NAMES} different names.")
        self._texts.append([] if self._handler.start(tag, attributes) else None)

    def data(self, text: str) -> None:
        self.unparsed = 0
        if self._texts and (pieces := self._texts[-1]) is not None:
            pieces.append(text)
            self._text_length += len(text)
            if self._text_length > MAX_XML_TOKEN_CHARACTERS:
                raise refusal(f"The XML has a value of more than {MAX_XML_TOKEN_CHARACTERS} characters.")

    def end(self, tag: str) -> None:
        pieces = self._texts.pop()
        if pieces is not None:
            self._text_length = 0
        self._handler.end(tag, "".join(pieces) if pieces else "")

    def close(self) -> None:
        pass
