"""Solve a store on SLURM, through dask-jobqueue. This has never been run on SLURM.

    pip install dask-jobqueue
    sbatch --cpus-per-task 8 --mem 64G --wrap \
        "python cluster/slurm.py /shared/A.zarr --lam-ratio 0.1 --jobs 20 --interface ib0"

This process holds the scheduler and starts the coordinator beside it; each job adds a node of
workers. The store must be on a file system that all nodes see. Connections use TLS, with
certificates that last for this run. `--dry-run` prints the job script and submits nothing.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security

import l1dist


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("store")
    parser.add_argument("--lam-ratio", type=float, default=0.1)
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=16, help="for each job")
    parser.add_argument("--memory", default="32GB", help="for each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("--out", default="result.zarr")
    parser.add_argument("--dry-run", action="store_true")
    return parser.parse_args()


def start_coordinator(address, security, folder):
    files = {
        "ca-file": security.tls_ca_file,
        "cert": security.tls_worker_cert,
        "key": security.tls_worker_key,
    }
    command = [
        sys.executable,
        "-m",
        "dask",
        "worker",
        address,
        "--resources",
        "l1dist-coordinator=1",
    ]
    command += [
        "--nworkers",
        "1",
        "--memory-limit",
        "0",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    for name, text in files.items():
        (folder / name).write_text(text)
        command += [f"--tls-{name}", folder / name]
    return subprocess.Popen(command)


def main():
    options = parse_arguments()
    job = {
        name: getattr(options, name)
        for name in ("cores", "memory", "walltime", "queue", "interface")
    }
    job["processes"] = options.cores
    if options.dry_run:
        print(SLURMJob("tls://SCHEDULER:8786", **job).job_script())
        return
    security, scheduler = Security.temporary(), {"dashboard_address": "127.0.0.1:8787"}
    with (
        SLURMCluster(
            security=security, scheduler_options=scheduler, shared_temp_directory=".", **job
        ) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        coordinator = start_coordinator(cluster.scheduler_address, security, Path(folder))
        try:
            client.wait_for_workers(1, timeout=300)
            cluster.scale(jobs=options.jobs)
            client.wait_for_workers(1 + options.cores)  # later jobs join between scans
            result = l1dist.lasso(
                options.store,
                lam_ratio=options.lam_ratio,
                coordinator="scheduler",
                checkpoint=f"{options.out}.checkpoint",
            )
        finally:
            coordinator.terminate()
    print(result)
    result.to_xarray().to_zarr(options.out)


if __name__ == "__main__":
    main()
