"""Notice that a Dask cluster is gone, which Dask itself may wait for without end."""

from __future__ import annotations

import pickle
import time
import warnings
from concurrent.futures import Future, wait
from typing import Any

from theorycheck.errors import InputError

# Seconds between looks at the cluster while no result arrives.
_INTERVAL = 2.0
# Seconds for which a busy scheduler may be silent, or all workers away while they restart. Dask's own timeouts are 30.
PATIENCE = 30.0


def lost(what: str) -> InputError:
    return InputError(
        f"{what}, so nothing was decided. Start it again and repeat the run, or run on this machine "
        "by leaving out --scheduler (in Python, executor=)."
    )


class Cluster:
    """A Dask client, watched while its results are awaited."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.is_lost = False
        # None until there has been a worker: a cluster that scales on demand may take hours to get its first.
        self.last_had_workers: float | None = None
        self.require_alive()

    def require_alive(self) -> None:
        try:
            workers = self.client.nthreads(callback_timeout=PATIENCE) if self.client.status == "running" else None
        except Exception:  # What a broken connection raises depends on the moment at which it broke.
            workers = None
        if workers is None:
            self.is_lost = True
            raise lost("The connection to the Dask scheduler was lost") from None
        # Without workers yet, the work is cut finely enough for a large cluster.
        self.threads = sum(workers.values()) or 100
        if workers:
            self.last_had_workers = time.monotonic()
        elif self.last_had_workers is not None and time.monotonic() - self.last_had_workers > PATIENCE:
            raise lost("The Dask cluster lost all its workers")

    def hold(self, shared: Any) -> Any:
        """A future for an object that many tasks need. Each worker fetches it once.

        It is the result of a task, where scattered data would be lost with their worker.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(pickle.loads, pickle.dumps(shared), pure=False)

    def wait_for(self, future: Future[Any]) -> None:
        while not wait([future], timeout=_INTERVAL).done:
            self.require_alive()
