"""Run an l1dist command on workers that are SLURM jobs.

    pip install "l1dist[slurm]"
    sbatch --cpus-per-task 8 --mem 64G --wrap "python cluster/slurm.py \\
        --jobs 20 --interface ib0 solve /shared/A.zarr --lam-ratio 0.1 --out result.zarr"

All but the options below is the command: solve, path, sweep, pagerank or ingest, with its own
options. It runs here, beside the scheduler, as the coordinator, and its exit status is this
script's. It starts with the first worker, and later jobs join in. A store in place of a command is
solved, by default with --lam-ratio 0.1 into result.zarr, and with a checkpoint beside the result.

All nodes must see the store and the working directory. Connections use TLS, with certificates that
last for this run.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

try:
    import cryptography  # noqa: F401  (Dask makes the certificates with it)
    from dask_jobqueue import SLURMCluster
    from dask_jobqueue.slurm import SLURMJob
except ImportError as error:
    sys.exit(f'{error.name} is missing; install it with: pip install "l1dist[slurm]"')

from distributed import Security

from l1dist._cli import commands

# The status pages have no password, so they stay on their own machine.
PRIVATE_STATUS_PAGE = "127.0.0.1:0"


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__,
        usage="%(prog)s [options] COMMAND [ARGUMENT ...]",
        formatter_class=argparse.RawTextHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=16, help="for each job; a worker for each")
    parser.add_argument("--memory", default="32GB", help="for each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("--wait", default="12h", help="how long to go without any worker")
    parser.add_argument("--dry-run", action="store_true", help="print the job and the command")
    options, words = parser.parse_known_args()
    if not words:
        parser.error("give a command, such as: solve A.zarr --lam-ratio 0.1")
    if min(options.jobs, options.cores) < 1:
        parser.error("--jobs and --cores must be at least 1")
    if words[0] not in commands.list_commands(None):
        words = solve_command(words)
    if {"--workers", "--scheduler", "--coordinator"} & {word.split("=")[0] for word in words}:
        parser.error("--workers, --scheduler and --coordinator are this script's to set")
    return options, words


def solve_command(words):
    parser = argparse.ArgumentParser(usage="%(prog)s [options] COMMAND [ARGUMENT ...]")
    parser.add_argument("store")
    parser.add_argument("--lam-ratio", default="0.1")
    parser.add_argument("--out", default="result.zarr")
    given = parser.parse_args(words)
    saving = ["--out", given.out, "--checkpoint", f"{given.out}.checkpoint"]
    return ["solve", given.store, "--lam-ratio", given.lam_ratio, *saving]


def client_environment(security, folder):
    """The Dask settings under which the command can reach the scheduler."""
    texts = {
        "CA_FILE": security.tls_ca_file,
        "CLIENT__CERT": security.tls_client_cert,
        "CLIENT__KEY": security.tls_client_key,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(folder / name) for name in texts}


def run(command, environment):
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            return process.wait()
        finally:
            process.terminate()


def main():
    options, words = parse_arguments()
    names = "cores", "memory", "walltime", "queue", "account", "interface"
    job = {name: getattr(options, name) for name in names} | {
        "processes": options.cores,
        "job_name": "l1dist-worker",
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", PRIVATE_STATUS_PAGE],
    }
    if options.dry_run:
        print(SLURMJob("tls://SCHEDULER:8786", **job).job_script())
        print("# l1dist", *words)
        return 0
    # SLURM ends a job with SIGTERM; leaving by an exception cancels the workers' jobs too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    security = Security.temporary()
    scheduler = {"dashboard": False, "dashboard_address": PRIVATE_STATUS_PAGE}
    with (
        SLURMCluster(
            security=security, scheduler_options=scheduler, shared_temp_directory=".", **job
        ) as cluster,
        tempfile.TemporaryDirectory() as folder,
    ):
        cluster.scale(jobs=options.jobs)
        cluster.sync(cluster._correct_state)  # so that a job that sbatch refuses is an error now
        environment = client_environment(security, Path(folder))
        environment["DASK_L1DIST__WORKER_TIMEOUT"] = options.wait
        command = [sys.executable, "-m", "l1dist", *words, "--scheduler", cluster.scheduler_address]
        return run(command, environment)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (RuntimeError, FileNotFoundError) as error:
        sys.exit(f"cannot submit the workers' jobs: {error}")
