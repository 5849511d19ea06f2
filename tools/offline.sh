#!/usr/bin/env bash
# Run a command in a private network namespace that has loopback alone, so that it cannot reach a robot.
set -euo pipefail
for isolate in "unshare --net" "unshare --net --map-root-user"; do
    if $isolate ip link set lo up 2>/dev/null; then
        exec $isolate sh -c 'ip link set lo up && exec "$@"' sh "$@"
    fi
done
echo "No network namespace is allowed here; ROS's discovery settings alone keep it on this machine." >&2
exec "$@"
