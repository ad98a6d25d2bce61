"""Start a Ray of our own, with only the processes that a pool needs."""

from pathlib import Path
from typing import Any

import ray

# Near the least that Ray accepts. Messages under 100 kB do not pass through the store at all.
OBJECT_STORE_BYTES = 80 * 2**20

# A raylet insists on two agents, and starts no worker until they have loaded Ray and chosen their
# ports. These flags give it idle stand-ins instead. To Ray, port -1 means "not in use".
_IDLE = 'sh -c "exec sleep 2147483647"'
NO_DASHBOARD_AGENT = (
    f"--dashboard_agent_command={_IDLE}",
    "--metrics-agent-port=-1",
    "--metrics_export_port=-1",
    "--dashboard_agent_listen_port=-1",
    "--undefok=dashboard_agent_listen_port",  # An older raylet lacks that flag.
)
_NO_AGENTS = (
    *NO_DASHBOARD_AGENT,
    f"--runtime_env_agent_command={_IDLE}",
    "--runtime_env_agent_port=-1",
)
_NEWEST_TRIED = (2, 61)  # A later Ray may need its agents, and keeps them.


def embed_ray(cpus: int | None) -> None:
    """Start Ray and connect to it. This process must have the `embedded_environment`."""
    omit_services(_NO_AGENTS)
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=OBJECT_STORE_BYTES,
        include_dashboard=False,
        log_to_driver=False,
        _temp_dir=str(Path.home()),
    )


def omit_services(raylet_flags: tuple[str, ...]) -> None:
    """Start no autoscaler, log forwarder or usage-statistics server, and add to a raylet's flags.

    Ray has no switch for them. Should it rename these methods, the processes merely start again.
    """
    for method in ("start_monitor", "start_log_monitor", "start_api_server"):
        setattr(ray._private.node.Node, method, lambda *_, **__: None)

    if tuple(map(int, ray.__version__.split(".")[:2])) <= _NEWEST_TRIED:
        start = ray._private.services.start_ray_process

        def start_with_flags(command: list[str], kind: str, *more: Any, **options: Any) -> Any:
            return start([*command, *raylet_flags * (kind == "raylet")], kind, *more, **options)

        ray._private.services.start_ray_process = start_with_flags  # type: ignore[assignment]
