"""Run a solve, a path, a sweep and a PageRank batch on a cluster of several hosts on one machine.

    apt-get install iproute2 nftables vde-switch vde-wirefilter; pip install "l1dist[test]"
    sudo env PATH="$PATH" python cluster/namespaces.py

The scheduler, the coordinator, each worker, an S3 server and the caller are hosts, each with its
own network namespace and working folder. The work is run on plain links, then while workers are cut
off, then with delay. It prints what crossed the wires, and exits with 1 if an answer is wrong.
Nothing can leave the namespaces, and nothing outlives the command.
"""

import argparse
import logging
import os
import socket
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from network import Network, enter_sandbox

SCENARIOS = "plain", "partition", "delay"
PORTS = {"scheduler": 8786, "store": 9000}
LAM_RATIO, PATH_LENGTH = 0.02, 10
# Dask closes a connection that has been silent for 30 s; a longer partition is a lost worker.
LONGEST_CUT_SECONDS, BLACKOUT_SECONDS = 12, 6


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--workers", type=int, default=4, choices=range(2, 33), metavar="N")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--columns", type=int, default=16_000)
    parser.add_argument("--delay", type=float, default=20, help="ms, one way between two hosts")
    parser.add_argument("--only", choices=SCENARIOS, action="append", help="repeatable")
    return parser.parse_args()


def connect_seconds(network, host):
    """A round trip to a server, or None if it does not listen yet."""
    started = time.perf_counter()
    with suppress(OSError), socket.create_connection((network.addresses[host], PORTS[host]), 5):
        return time.perf_counter() - started
    return None


def start_hosts(network, workers):
    """Returns the scheduler's address."""
    at, python = network.addresses, [sys.executable, "-m"]
    address = f"tcp://{at['scheduler']}:{PORTS['scheduler']}"

    def dask(host, *arguments):
        private = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        network.start(host, *python, "dask", *arguments, "--host", at[host], *private)

    network.start("store", *python, "moto.server", "-H", at["store"], "-p", str(PORTS["store"]))
    dask("scheduler", "scheduler", "--port", str(PORTS["scheduler"]))
    worker = "worker", address, "--nthreads", "1", "--no-nanny", "--memory-limit", "2GB"
    dask("coordinator", *worker, "--name", "coordinator", "--resources", "l1dist-coordinator=1")
    for host in workers:
        dask(host, *worker, "--name", host)
    network.wait_until(lambda: all(connect_seconds(network, host) for host in PORTS))
    return address


class Trial:
    def __init__(self, options, network, workers, client):
        import s3fs
        import trial_problems

        self.network, self.workers, self.client = network, workers, client
        self.A, self.b = trial_problems.regression(options.rows, options.columns)
        endpoint = f"http://{network.addresses['store']}:{PORTS['store']}"
        self.s3 = {"endpoint_url": endpoint, "key": "trial", "secret": "trial"}
        s3fs.S3FileSystem(**self.s3).mkdir("trial")
        self.store_meter = network.meter("store", workers)
        self.scheduler_meter = network.meter("scheduler", workers)
        self.idle_rates = 0.0, 0.0
        self.wrong = 0

    def new_store(self, name):
        """Each solve has its own, so that none finds its blocks in the workers' caches."""
        import l1dist

        url, width = f"s3://trial/{name}.zarr", -(-self.A.shape[1] // 32)
        return l1dist.ingest(self.A, url, self.b, block_columns=width, storage_options=self.s3)

    def work(self, scenario):
        """For each kind of work, a call that does it and says whether the answer is right."""
        import trial_problems as problems

        import l1dist

        A, b, client = self.A, self.b, self.client
        there = {"client": client, "coordinator": "scheduler", "storage_options": self.s3}
        first, second = (self.new_store(f"{scenario}-{number}") for number in range(2))
        Path("sweep.toml").write_text(problems.SWEEP)

        def solve():
            result = l1dist.lasso(first, lam_ratio=LAM_RATIO, **there)
            return problems.solves(A, b, LAM_RATIO * abs(A.T @ b).max(), result.x)

        def path():
            found = l1dist.lasso_path(second, n_lams=PATH_LENGTH, **there)
            return problems.path_is_right(A, b, found, PATH_LENGTH)

        def sweep():
            return problems.cube_is_right(l1dist.sweep("sweep.toml", client=client))

        def pagerank():
            ranks = l1dist.pagerank(problems.edges(), list(range(problems.SEEDS)), client=client)
            return problems.ranks_are_right(ranks.top(10))

        return {"solve": solve, "path": path, "sweep": sweep, "pagerank": pagerank}

    def measure_heartbeats(self, seconds=5):
        before = self.scheduler_meter()
        time.sleep(seconds)
        self.idle_rates = [
            (b - a) / seconds for a, b in zip(before, self.scheduler_meter(), strict=True)
        ]

    def tasks_so_far(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    @contextmanager
    def partition(self, hosts, seconds):
        """Cut `hosts` off from the first task on, for `seconds` or until the work ends."""
        over, before, cut = threading.Event(), self.tasks_so_far(), []

        def divide():
            while self.tasks_so_far() == before and not over.wait(0.005):
                pass
            with self.network.cut_off(hosts):
                cut.append(not over.is_set())
                over.wait(seconds)

        divider = threading.Thread(target=divide)
        divider.start()
        try:
            yield
        finally:
            over.set()
            divider.join()
        if cut != [True]:
            print("the work ended before the partition began", file=sys.stderr)
        self.network.wait_until(self.all_answer)

    def all_answer(self):
        replies = self.client.run(os.getpid, on_error="ignore")
        return len(replies) == len(self.workers) + 1

    def run(self, links, name, work, fault=None):
        """Do `work`, and print its row of the table."""
        from distributed import get_task_stream

        before, started = (*self.store_meter(), *self.scheduler_meter()), time.perf_counter()
        with get_task_stream(self.client) as stream, fault or nullcontext():
            right = work()
            seconds = time.perf_counter() - started
        after, metered = (
            (*self.store_meter(), *self.scheduler_meter()),
            time.perf_counter() - started,
        )
        read, _, *messages = (b - a for a, b in zip(before, after, strict=True))
        out, back = (
            max(0, n - r * metered) for n, r in zip(messages, self.idle_rates, strict=True)
        )
        tasks = [task for task in stream.data if "coordinate" not in str(task["key"])]
        # The tasks of a pass have keys (l1dist-KIND-TOKEN, number).
        passes = {task["key"][0] for task in tasks if isinstance(task["key"], tuple)}
        kinds = Counter(key.split("-")[1] for key in passes)
        fetched = sum(task["nbytes"] for task in tasks if "l1dist-fetch" in str(task["key"]))
        cells = [
            links,
            name,
            "right" if right else "WRONG",
            ", ".join(f"{count} {kind}" for kind, count in sorted(kinds.items())),
            len(tasks),
            len({task["worker"] for task in tasks}),
            fetched // self.A[:, 0].nbytes,
            f"{read / 1e6:.1f}",
            f"{out / 1e6:.2f}",
            f"{back / 1e6:.2f}",
            f"{seconds:.1f}",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        self.wrong += not right


def run_scenarios(trial, options):
    import dask.config

    network, workers, scenarios = trial.network, trial.workers, options.only or SCENARIOS
    for call in trial.work("warm-up").values():  # imports and kernels, on every host
        trial.wrong += not call()
    trial.measure_heartbeats()
    print(f"A is {options.rows} x {options.columns}, {trial.A.nbytes / 1e6:.0f} MB.\n")
    print(
        "| Links | Work | Answer | Passes | Tasks | Workers used | Columns gathered "
        "| Store to workers, MB | Scheduler to workers, MB | Workers to scheduler, MB | Seconds |\n"
        + "|---" * 11
        + "|"
    )
    if "plain" in scenarios:
        # For the cost model, which leaves out the shares that are repeated for being late.
        with dask.config.set({"l1dist.overdue-after": "1h"}):
            for name, call in list(trial.work("patient").items())[:2]:
                trial.run("plain, no share repeated", name, call)
        for name, call in trial.work("plain").items():
            trial.run("plain", name, call)
    if "partition" in scenarios:
        for number, (name, call) in enumerate(trial.work("partition").items()):
            cut = trial.partition([workers[number % len(workers)]], LONGEST_CUT_SECONDS)
            trial.run("a worker cut off", name, call, cut)
        work = trial.work("blackout")
        cut = trial.partition(workers, BLACKOUT_SECONDS)
        trial.run(f"all workers cut off for {BLACKOUT_SECONDS} s", "solve", work["solve"], cut)
        trial.run("healed", "path", work["path"])
    if "delay" in scenarios:
        work = trial.work("delay")
        network.delay(options.delay)
        network.wait_until(lambda: connect_seconds(network, "store"))
        trip = min(connect_seconds(network, "store") or 5 for _ in range(5))
        if trip < 1.9e-3 * options.delay:
            sys.exit(f"the links are not delayed: a round trip takes {1e3 * trip:.1f} ms")
        for name, call in work.items():
            trial.run(f"{options.delay:g} ms each way", name, call)


def main():
    options, folder = parse_arguments(), enter_sandbox()
    # Whatever the user's AWS settings, the clients have only the trial's server and keys.
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_DEFAULT_REGION="us-east-1")
    os.environ.update(AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull)
    os.environ.update(NO_PROXY="*", no_proxy="*")
    workers = [f"worker{number}" for number in range(options.workers)]
    network = Network(folder, ["scheduler", "coordinator", "store", *workers])
    address = start_hosts(network, workers)

    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.ERROR)
    os.chdir(network.home)
    with Client(address, set_as_default=False) as client:
        network.wait_until(lambda: len(client.nthreads()) > len(workers))
        trial = Trial(options, network, workers, client)
        run_scenarios(trial, options)
    return 1 if trial.wrong else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
