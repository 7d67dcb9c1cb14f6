"""Keeping the coordinator when a cluster shrinks. Idle and empty, it is Dask's first choice."""

from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin

from l1dist._execution.cluster import COORDINATOR_RESOURCE


class _SpareCoordinators(SchedulerPlugin):
    name = "l1dist-spare-coordinators"
    idempotent = True

    def valid_workers_downscaling(self, scheduler: Scheduler, workers: list[Any]) -> list[Any]:
        return [worker for worker in workers if COORDINATOR_RESOURCE not in worker.resources]


def spare_coordinators(client: Client) -> None:
    client.register_plugin(_SpareCoordinators())


def dask_setup(scheduler: Scheduler) -> None:
    """The same from the start, for `dask scheduler --preload l1dist._execution.downscaling`."""
    scheduler.add_plugin(_SpareCoordinators(), idempotent=True)
