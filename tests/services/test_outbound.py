"""The guards on requests that leave the service. Only servers that a test starts on loopback are ever called."""

import time

import pytest

from app.core.faults import InvalidInput
from app.services.outbound import OutboundFailure, Reply, post, require_allowed_url
from app.settings import Settings
from tests.services.webhooks.support import listening, reply

LISTED = Settings(outbound_hosts="EDC.invalid, narrow.invalid:8443, 127.0.0.1, [::1]")


@pytest.mark.parametrize(
    "url", ["https://edc.invalid/a?b", "https://EDC.invalid:444", "https://narrow.invalid:8443/", "http://[::1]:81/"]
)
def test_a_listed_host_is_allowed_and_by_default_none_is(url):
    require_allowed_url(url, LISTED)
    with pytest.raises(InvalidInput, match="has not listed"):
        require_allowed_url(url, Settings(outbound_hosts=""))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https://other.invalid/hush", "has not listed"),
        ("https://edc.invalid.other.invalid/hush", "has not listed"),
        ("https://sub.edc.invalid/hush", "has not listed"),
        ("https://narrow.invalid/hush", "has not listed"),
        ("https://narrow.invalid:8444/hush", "has not listed"),
        ("https://me:hush@edc.invalid/", "user name"),
        ("https://edc.invalid@other.invalid/hush", "user name"),
        ("http://edc.invalid/hush", "Must use https"),
        ("ftp://edc.invalid/hush", "https URL"),
        ("edc.invalid/hush", "https URL"),
        ("https://edc.invalid:70000/hush", "https URL"),
        ("https://edc.invalid:hush/", "Not a valid URL"),
        ("https://edc.invalid/hush\r\nHost: other.invalid", "Not a valid URL"),
    ],
)
def test_other_urls_are_refused_without_being_quoted(url, cause):
    with pytest.raises(InvalidInput, match=cause) as caught:
        require_allowed_url(url, LISTED)
    assert "hush" not in str(caught.value)


def test_a_refused_url_is_never_called():
    requests = []
    with listening(requests.append) as url:
        for target, hosts in [(url, ""), (url, "127.0.0.1:1"), (url.replace("//", "//me:hush@"), "127.0.0.1")]:
            with pytest.raises(OutboundFailure, match=r"has not listed|user name"):
                post(target, b"", {}, Settings(outbound_hosts=hosts), 0)
    assert requests == []


def test_an_answer_is_read_up_to_the_limit():
    with listening(lambda request: reply(request, 200, request.body)) as url:
        assert post(url, b"12345", {}, LISTED, 5) == Reply(200, b"12345")
        assert post(url, b"12345", {}, LISTED, 0) == Reply(200, b"")
        with pytest.raises(OutboundFailure, match="larger than the limit"):
            post(url, b"123456", {}, LISTED, 5)


def test_a_trickling_answer_meets_the_deadline():
    def trickle(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        for _ in range(500):
            request.wfile.write(b".")
            time.sleep(0.02)

    with listening(trickle) as url, pytest.raises(OutboundFailure, match=r"did not answer within 0\.3 s"):
        post(url, b"", {}, LISTED.model_copy(update={"outbound_timeout_seconds": 0.3}), 1000)


def test_a_redirect_is_not_followed():
    with listening(lambda request: reply(request, 302 if request.path == "/" else 200, Location="/next")) as url:
        assert post(url, b"", {}, LISTED, 0).status == 302


def test_a_proxy_in_the_environment_is_not_used(monkeypatch):
    with listening(lambda request: reply(request, 502)) as proxy, listening(lambda request: reply(request, 200)) as url:
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("no_proxy", "")
        assert post(url, b"", {}, LISTED, 0).status == 200


def test_an_answer_that_is_not_http_fails_without_being_quoted():
    with (
        listening(lambda request: request.wfile.write(b"hush\r\n\r\n")) as url,
        pytest.raises(OutboundFailure, match="broke off") as caught,
    ):
        post(f"{url}/hush", b"", {}, LISTED, 0)
    assert "hush" not in str(caught.value)
