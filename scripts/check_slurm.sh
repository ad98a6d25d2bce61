#!/bin/bash
# Run slurm_scan.sbatch under a real Slurm of two nodes, through a time limit and a resubmission:
#
#     sudo env PATH="$PATH" scripts/on_loopback.sh scripts/check_slurm.sh
#
# It needs Debian's slurm-wlm and munge, and `rayscan` and `ray` on the PATH. It takes three
# minutes. Both nodes are this machine, each with a /tmp of its own.

set -euo pipefail
if [[ $(ip -o link | wc -l) != 1 || $PPID != 1 ]]; then
    echo "Run this through scripts/on_loopback.sh, which keeps Slurm and Ray to themselves." >&2
    exit 2
fi
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d /var/tmp/rayscan-slurm-XXXX)
trap 'tail -n 20 "$work"/*.out "$work"/slurmctld.log >&2 || true; rm -rf "$work"' ERR
chmod 755 "$work" && cd "$work"

ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, glibc resolves no name for Slurm
hostname control
echo "127.0.0.1 localhost control n1 n2" >hosts
mount --bind hosts /etc/hosts
mount -t tmpfs none /run && mkdir /run/munge
head -c 64 /dev/urandom >munge.key && chmod 400 munge.key
munged --force --key-file="$work/munge.key" --log-file="$work/munge.log" --seed-file="$work/seed"

export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=check
SlurmctldHost=control
SlurmUser=root
StateSaveLocation=$work
SlurmctldLogFile=$work/slurmctld.log
SlurmdSpoolDir=$work/spool-%n
SlurmdLogFile=$work/slurmd-%n.log
SlurmdPidFile=$work/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
NodeName=n1 NodeHostname=control NodeAddr=127.0.0.1 Port=7001 CPUs=2 RealMemory=4096
NodeName=n2 NodeHostname=control NodeAddr=127.0.0.1 Port=7002 CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES
END
slurmctld
for node in n1 n2; do
    unshare --mount bash -c "mount -t tmpfs none /tmp && slurmd -N $node"
done

sed '1i tolerance = 1e-4' "$root/examples/majoron.toml" >scan.toml
submit() {
    sbatch --wait --cpus-per-task=2 "$@" "$root/scripts/slurm_scan.sbatch" scan.zarr scan.toml
}
progress() {
    rayscan status scan.zarr --format json |
        python -c 'import json, sys; x = json.load(sys.stdin)[0]; print(x["points"], x["finished"])'
}

status=0
submit --time=1 --signal=B:TERM@20 --output=first.out || status=$?
read -r before finished < <(progress)
echo "At the time limit: exit status $status, $before points"
[[ $status == 130 && $finished == False && $before -gt 0 ]]
grep -q "rayscan resume" first.out

submit --time=10 --output=second.out
read -r after finished < <(progress)
echo "Submitted again: $after points, finished: $finished"
[[ $finished == True && $after -gt $before ]]
grep -q "workers: 3" first.out second.out # one on the head, and two on the other node
rm -rf "$work"
