#!/bin/bash
# Run a command where the only network is loopback, and end all that it started when it ends:
#
#     scripts/on_loopback.sh pytest tests/engine/pools
#
# It needs Linux, `unshare` and `ip`. Without root, the command is root of a user namespace.

set -euo pipefail
: "${1:?usage: on_loopback.sh COMMAND [ARGUMENT ...]}"
((EUID == 0)) || as_root=--map-root-user
# The shell stays as the first process, which reaps orphans.
exec unshare ${as_root:-} --net --uts --pid --mount-proc --kill-child \
    bash -c 'ip link set lo up && "$@"; exit' on_loopback "$@"
