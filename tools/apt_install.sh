#!/usr/bin/env bash
# Install Debian or Ubuntu packages, through sudo unless run as root.
set -euo pipefail
if ! command -v apt-get >/dev/null; then
    echo "Missing system packages: $*. Install them with your package manager, then try again." >&2
    exit 1
fi
echo "Installing system packages: $*"
apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
[ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
"${apt[@]}" update
"${apt[@]}" install --yes --no-install-recommends "$@" >/dev/null
