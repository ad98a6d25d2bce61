"""Start a Ray of our own, with only the processes that a pool needs."""

from pathlib import Path

import ray

# Near the least that Ray accepts. Messages under 100 kB do not pass through the store at all.
OBJECT_STORE_BYTES = 80 * 2**20


def embed_ray(cpus: int | None) -> None:
    """Start Ray and connect to it. This process must have the `embedded_environment`."""
    omit_services()
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=OBJECT_STORE_BYTES,
        include_dashboard=False,
        log_to_driver=False,
        _temp_dir=str(Path.home()),
    )


def omit_services() -> None:
    """Start no autoscaler, log forwarder or usage-statistics server from this process.

    Ray has no switch for them. Should it rename these methods, the processes merely start again.
    """
    for method in ("start_monitor", "start_log_monitor", "start_api_server"):
        setattr(ray._private.node.Node, method, lambda *_, **__: None)
