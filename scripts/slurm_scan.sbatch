#!/bin/bash
# Run a scan on a Ray cluster that spans a Slurm allocation:
#
#     sbatch scripts/slurm_scan.sbatch STORE CONFIG
#
# Submit it again to resume. `rayscan` and `ray` must be on the PATH of every node.
# Adapt the #SBATCH lines to your site. check_slurm.sh runs this under a real Slurm.
#
#SBATCH --job-name=rayscan
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@60

set -euo pipefail
store=${1:?usage: sbatch slurm_scan.sbatch STORE CONFIG}
config=${2:?usage: sbatch slurm_scan.sbatch STORE CONFIG}

# The nodes listen on the cluster's network, so only holders of this job's token may use them.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
# Ray's head posts a report even with statistics off. Nothing can listen on port 0.
export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:0/

# Ray gets a private HOME, so name what its workers need from the real one.
export RAYSCAN_CACHE_DIR=${RAYSCAN_CACHE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/rayscan}
export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}

# Each node has its own. The path is short because Ray's sockets go inside it.
export ray_home=/tmp/rayscan-$SLURM_JOB_ID

start_ray() {
    mkdir -m 700 "$ray_home" || return
    # Without this file Ray asks cloud metadata addresses where it runs.
    echo 'provider: {type: local}' >"$ray_home/ray_bootstrap_config.yaml"
    HOME=$ray_home ray start --num-gpus=0 --object-store-memory=200000000 "$@"
}
export -f start_ray

# The head shares this node with the scan, which keeps one CPU. Slurm ends Ray with the job.
port=$((20000 + SLURM_JOB_ID % 10000))
address=$SLURMD_NODENAME:$port
trap 'rm -rf "$ray_home"' EXIT
start_ray --head --port="$port" --num-cpus=$((SLURM_CPUS_PER_TASK - 1)) \
    --include-dashboard=false --temp-dir="$ray_home"

# The scan takes on the other nodes as they join.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        --exclude="$SLURMD_NODENAME" --export=ALL --no-kill --kill-on-bad-exit=0 \
        bash -c 'trap "rm -rf $ray_home" EXIT; start_ray "$@"' start_ray \
        --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
fi

if [[ -e $store ]]; then
    rayscan resume "$store" --address "$address" &
else
    rayscan scan "$store" --config "$config" --address "$address" &
fi
scan=$!

# On SIGTERM the scan commits what is finished. The signal cuts `wait` short, so wait again.
trap 'kill -TERM "$scan"; wait "$scan"; exit' TERM
wait "$scan"
