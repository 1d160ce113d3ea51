"""The `qnsolve` command."""

import signal
import sys

from ._native import command_line


def main() -> None:
    # The command handles Ctrl-C itself, and reports the best point so far.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(command_line(["qnsolve", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
