"""A solver that only notes what it is asked, behind the real server on loopback."""

from contextlib import closing, contextmanager
from dataclasses import asdict
from http.client import HTTPConnection

from autocalib.live.status import Status
from autocalib.ui.access import access_for
from autocalib.ui.server import PageServer


class FakeBackend:
    def __init__(self):
        self.shown = asdict(Status())
        self.calls, self.answer, self.before_answer = [], (True, "Accepted."), lambda action: None

    def status(self):
        return self.shown

    def call(self, action):
        self.before_answer(action)
        self.calls.append(action)
        return self.answer

    def picture(self, camera):
        return None


@contextmanager
def serving(**rules):
    with closing(PageServer(FakeBackend(), access_for("127.0.0.1", **rules), 0)) as server:
        yield server


def fetch(port, method, path, **headers):
    """Return the response, with its body as `text`."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request(method, path, headers={key.replace("_", "-"): v for key, v in headers.items()})
        response = connection.getresponse()
        response.text = response.read().decode()
    return response
