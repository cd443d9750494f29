"""Usage: upload.py PORT ROUNDS BYTES SECONDS STATUS. Prints how many of the uploads read their refusal."""

import http.client
import sys
from concurrent.futures import ThreadPoolExecutor

port, rounds, size, seconds, status = map(int, sys.argv[1:])
body = bytes(size)


def reads_refusal(_):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=seconds)
    try:
        connection.request("POST", "/", body)
        response = connection.getresponse()
        return response.status == status and response.read() == b"busy"
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


# Several at a time, because against a server that never reads each one waits out its timeout.
with ThreadPoolExecutor(10) as pool:
    print(sum(pool.map(reads_refusal, range(rounds))))
