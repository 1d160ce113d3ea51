"""`launch.py OUTPUT COMMAND…` runs a command, and prints its exit code, seconds and peak bytes.

A child's peak memory starts from its parent's, so the parent must be as small as this.
"""

import os
import sys
import time

to_file = (os.POSIX_SPAWN_OPEN, 1, sys.argv[1], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ, file_actions=[to_file]), 0)
seconds = time.perf_counter() - started
print(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
