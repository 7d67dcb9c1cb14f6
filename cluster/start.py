"""Start a Dask scheduler, a coordinator and workers as `dask` processes, until interrupted.

    python cluster/start.py --workers 2                            # all on this machine
    python cluster/start.py --host 10.0.0.5 --workers 0 --tls DIR  # on the head node, and then
    python cluster/start.py --host 10.0.0.6 --join tls://10.0.0.5:8786 --tls DIR  # on each other

The scheduler's address is the first line of standard output. Whoever can reach a scheduler can run
code on its cluster, so it listens on 127.0.0.1 unless told otherwise; elsewhere, use --tls.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

COORDINATOR = "l1dist-coordinator=1"


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--host", default="127.0.0.1", help="this machine's address")
    parser.add_argument("--port", default="8786", help="the scheduler's; 0 picks a free one")
    parser.add_argument("--join", metavar="ADDRESS", help="only add workers to this scheduler")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--threads", default="1", help="for each worker")
    parser.add_argument("--memory-limit", default="auto", help="for each worker, such as 4GB")
    parser.add_argument("--coordinator-threads", default=str(os.cpu_count()))
    parser.add_argument(
        "--tls", type=Path, metavar="DIR", help="holds ca.pem, cert.pem and key.pem"
    )
    options = parser.parse_args()
    for name in ("ca.pem", "cert.pem", "key.pem") if options.tls else ():
        if not (options.tls / name).is_file():
            parser.error(f"{options.tls} has no {name}")
    return options


def main():
    options = parse_arguments()
    # The status pages have no password, so they stay on this machine whatever the host.
    common = ["--host", options.host, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if options.tls:
        common += ["--protocol", "tls", "--tls-ca-file", options.tls / "ca.pem"]
        common += ["--tls-cert", options.tls / "cert.pem", "--tls-key", options.tls / "key.pem"]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    processes = []
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *common], stdout=sys.stderr
            )
            stack.callback(stop, process)
            processes.append(process)

        address = options.join
        if address is None:
            record = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "scheduler.json"
            spare = [
                "--preload",
                "l1dist._execution.downscaling",
            ]  # never scale the coordinator away
            start("scheduler", "--port", options.port, "--scheduler-file", record, *spare)
            address = announced(record, processes[0])
            # Dask's own limit would count the gathered columns as a leak, and pause the worker.
            role = ["--resources", COORDINATOR, "--name", "coordinator", "--memory-limit", "0"]
            start("worker", address, "--nthreads", options.coordinator_threads, *role)
        if options.workers:
            size = ["--nthreads", options.threads, "--memory-limit", options.memory_limit]
            start("worker", address, "--nworkers", str(options.workers), *size)
        print(address, flush=True)
        while all(process.poll() is None for process in processes):
            time.sleep(0.2)
    sys.exit("a Dask process has ended; its messages are above")


def announced(record, scheduler):
    while scheduler.poll() is None:
        try:
            return json.loads(record.read_text())["address"]
        except (FileNotFoundError, json.JSONDecodeError):
            time.sleep(0.1)
    sys.exit("the scheduler did not start; its messages are above")


def stop(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
