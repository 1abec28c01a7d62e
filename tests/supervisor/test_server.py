import time
from contextlib import closing
from http.client import HTTPConnection

import httpx

from tests.supervisor.rig import Rig


def test_an_idle_connection_outlasts_the_time_for_which_a_client_reuses_it(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig, closing(HTTPConnection(rig.url.removeprefix("http://"))) as connection:
        connection.request("GET", "/healthz")
        first = connection.getresponse()
        first.read()
        time.sleep(httpx.Limits().keepalive_expiry + 1)
        connection.request("GET", "/healthz")
        assert (first.status, connection.getresponse().status) == (200, 200)
