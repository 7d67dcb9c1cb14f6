"""Keeping a graph on a cluster's workers from one call to the next."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from l1dist._execution.runners import Broadcast, ClusterRunner, Job
from l1dist._pagerank.links import Links

if TYPE_CHECKING:
    from distributed import Client


class Residence(NamedTuple):
    """A runner, and the graph as it knows it. Its workers' copies go when it is dropped."""

    client: Client
    runner: ClusterRunner
    links: Broadcast


class Residences:
    """A runner serves one call at a time, so calls that overlap each have their own."""

    def __init__(self, links: Links) -> None:
        self._links, self._lock = links, threading.Lock()
        self._idle: list[Residence] = []

    @contextmanager
    def on(self, client: Client) -> Iterator[Residence]:
        with self._lock:
            self._idle = [each for each in self._idle if each.client.status == "running"]
            residence = next((each for each in self._idle if each.client is client), None)
            self._idle = [each for each in self._idle if each is not residence]
        residence = residence or self._move_in(client)
        try:
            yield residence
        except BaseException:
            residence.runner.close()
            raise
        with self._lock:
            self._idle.append(residence)

    def _move_in(self, client: Client) -> Residence:
        """A store travels as its path, if all the workers see it."""
        runner, links = ClusterRunner(client), self._links
        if links.store and not all(runner.run("probe", os.path.isdir, _each, links.store.path)):
            links = Links(links.out)
        return Residence(client, runner, Broadcast(links))


def _each(slots: int) -> list[Job]:
    return [Job(slot, ()) for slot in range(slots)]
