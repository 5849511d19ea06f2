#!/usr/bin/env bash
# Provide Gazebo 11: the installed one, or else a Debian 11 root in the user's cache folder.
# With --optional, a root that cannot be built is a warning. DEBIAN_MIRROR overrides the mirror that apt uses.
set -euo pipefail
tools=$(cd "$(dirname "$0")" && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/autocalib
root=$cache/gazebo11
packages="gazebo libgazebo-dev gazebo-plugin-base xvfb xauth libgl1-mesa-dri g++ pkg-config"

# Empty where apt has no Debian source, which leaves the choice to debootstrap.
apt_mirror() {
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1
}

# Runs as the first process of private mount and PID namespaces: its mounts and children end with it.
# The root gets its name only when it is whole, and is deleted only here, before anything is mounted.
populate() {
    local partial=$1.partial mirror=$2
    rm -rf --one-file-system "$partial"
    debootstrap --variant=minbase bullseye "$partial" ${mirror:+"$mirror"}
    mount -t proc proc "$partial/proc"
    printf '#!/bin/sh\nexit 101\n' >"$partial/usr/sbin/policy-rc.d"
    chmod +x "$partial/usr/sbin/policy-rc.d"
    # shellcheck disable=SC2086
    LC_ALL=C DEBIAN_FRONTEND=noninteractive chroot "$partial" apt-get install --yes --no-install-recommends \
        -o Acquire::Retries=3 -o Dpkg::Options::=--force-unsafe-io $packages
    chroot "$partial" apt-get clean
    umount "$partial/proc"
    mv -T "$partial" "$1"
}

give_up() {
    printf '\n*** Gazebo 11 is NOT available: %s\n' "$1" >&2
    [ "$option" = --optional ] || exit 1
    printf '*** The tests that need it will be SKIPPED.\n\n' >&2
    exit 0
}

build() {
    local log=$cache/gazebo11.log as_root=() proxy=${http_proxy:-}
    echo "Building Debian 11 with Gazebo 11 in $root."
    echo "This needs root, about 3 minutes and 2.7 GB, once. Log: $log"
    command -v apt-get >/dev/null || give_up "building it takes Debian or Ubuntu."
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    local isolated=("${as_root[@]}" setpriv --pdeathsig KILL
        unshare --mount --propagation private --pid --fork --kill-child --mount-proc)
    "${isolated[@]}" true || give_up "this user may not make mount and PID namespaces as root."
    [ -x /usr/sbin/debootstrap ] && [ -n "$(apt_mirror)" ] ||
        "$tools/apt_install.sh" debootstrap debian-archive-keyring || give_up "debootstrap could not be installed."
    [ -n "$proxy" ] || eval "$(apt-config shell proxy Acquire::http::Proxy)"
    "${isolated[@]}" env ${proxy:+"http_proxy=$proxy"} PATH=/usr/sbin:/usr/bin:/sbin:/bin \
        bash "$tools/gazebo_root.sh" --populate "$root" "${DEBIAN_MIRROR:-$(apt_mirror)}" >"$log" 2>&1 ||
        give_up "the build failed. The end of $log:"$'\n'"$(tail -n 5 "$log")"
}

trap 'exit 130' INT
option=${1:-}
if [ "$option" = --populate ]; then
    populate "$2" "$3"
elif [[ $(gzserver --version 2>/dev/null || true) == *"version 11."* ]]; then
    echo "Using the installed Gazebo 11."
else
    mkdir -p "$cache"
    exec 9>"$cache/gazebo11.lock"
    flock 9
    [ -d "$root" ] || build
fi
