"""Send SIGTERM to all processes of a scan, 20 times. Each must end as an interrupt."""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from running import terminate_whole_job  # noqa: E402

RUNS = 20


def main() -> None:
    clean = 0
    with tempfile.TemporaryDirectory() as folder:
        for run in range(RUNS):
            store, lag = Path(folder) / f"{run}.zarr", 0.02 * (run % 2) * run
            status, errors = terminate_whole_job(store, ROOT / "examples" / "mass-ratio.toml", lag)
            clean += status == 130 and "rayscan resume" in errors and "log ends" not in errors
    print(f"{clean} of {RUNS} runs exited with 130 and the command to resume.")
    sys.exit(clean < RUNS)


if __name__ == "__main__":
    main()
