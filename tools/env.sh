#!/usr/bin/env bash
# Set up .venv, or with the argument `oldest` .venv-oldest. A step whose inputs are unchanged is skipped.
# PYTHON names the interpreter for a new venv.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
    echo "$*" >&2
    exit 1
}

# step FUNCTION INPUT...: call FUNCTION, unless it has already succeeded with these files as they are now.
step() {
    local name=$1 stamp=$venv/stamps/$1 digest
    shift
    digest=$(find "$@" -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$digest" ] || return 0
    echo "$venv: ${name//_/ }"
    "$name"
    mkdir -p "$venv/stamps"
    echo "$digest" >"$stamp"
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

# create_venv INTERPRETER [OPTION...]
create_venv() {
    [ ! -x "$venv/bin/pip" ] || return 0
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
        fail "$1 is older than Python 3.10. Name a newer one: make PYTHON=python3.12"
    "$1" -c 'import ensurepip' 2>/dev/null || tools/apt_install.sh python3-venv
    "$1" -m venv "${@:2}" "$venv"
}

install_system_packages() {
    local missing=() headers
    headers=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [ -f "$headers/Python.h" ] || missing+=(python3-dev)
    command -v cmake >/dev/null || missing+=(cmake)
    command -v g++ >/dev/null || missing+=(g++)
    command -v ip >/dev/null || missing+=(iproute2)
    [ ${#missing[@]} = 0 ] || tools/apt_install.sh "${missing[@]}"
}

install_autocalib() {
    pip_install --constraint "$constraints" --editable ".[$extras]"
}

install_ros_wheels() {
    [ "$(uname -sm)" = "Linux x86_64" ] &&
        "$venv/bin/python" -c 'import sys; sys.exit(sys.version_info >= (3, 14))' ||
        fail "ROS 2 has wheels only for x86-64 Linux and Python 3.10 to 3.13. Install ROS 2 and source it."
    pip_install --no-deps --requirement tools/ros-wheels.txt
}

build_ros_interfaces() {
    tools/build_interfaces.sh "$venv"
}

# An editable install leaves out the data files that make the venv an ament prefix for `ros2 launch`.
# Files are linked one by one: through a linked folder, pip could delete them from the checkout.
link_data_files() {
    local share=$venv/share/autocalib index=$venv/share/ament_index/resource_index/packages path
    mkdir -p "$share" "$index" "$venv/lib/autocalib"
    find "$share" "$venv/lib/autocalib" -xtype l -delete
    touch "$index/autocalib"
    ln -sf "$PWD"/resource/nodes/* "$venv/lib/autocalib"
    for path in package.xml launch config urdf; do
        [ ! -e $path ] || cp -rsf "$PWD/$path" "$share"
    done
}

# Succeeds if a ROS 2 is sourced, and then points $python at the interpreter that it was built for.
ros_is_sourced() {
    local candidate rclpy
    [ "${ROS_VERSION:-}" = 2 ] && [ -n "${AMENT_PREFIX_PATH:-}" ] || return 1
    for candidate in "$python" /usr/bin/python3; do
        rclpy=$("$candidate" -c 'import rclpy; print(rclpy.__file__)' 2>/dev/null) || continue
        [[ $rclpy != "$PWD/$venv"/* ]] || return 1
        python=$candidate
        return
    done
    return 1
}

# One venv cannot serve two builds of ROS: their libraries would be mixed.
claim_venv_for() {
    local owner
    owner=$(cat "$venv/ros" 2>/dev/null || echo "$1")
    [ "$owner" = "$1" ] || fail "$venv was made for $owner, and this shell needs one for $1. Run: rm -r $venv"
    echo "$1" >"$venv/ros"
}

set_up_with_sourced_ros() {
    create_venv "$python" --system-site-packages
    claim_venv_for "a sourced ROS 2 $ROS_DISTRO"
    "$python" -c 'import control_msgs' 2>/dev/null || tools/apt_install.sh "ros-$ROS_DISTRO-control-msgs"
    # cv_bridge is compiled against the system's numpy, and a newer major release would break it.
    constraints=$venv/constraints.txt
    "$python" -c 'import numpy; print("numpy==" + numpy.__version__.split(".")[0] + ".*")' >"$constraints"
    step install_autocalib setup.py package.xml "$constraints"
    link_data_files
}

set_up_with_ros_wheels() {
    create_venv "$python"
    claim_venv_for "the ROS 2 wheels"
    install_system_packages
    constraints=tools/constraints.txt
    step install_autocalib setup.py package.xml "$constraints"
    step install_ros_wheels tools/ros-wheels.txt
    step build_ros_interfaces tools/ros-wheels.txt tools/interfaces tools/build_interfaces.sh
    link_data_files
}

find_python_3_12() {
    local candidate
    for candidate in ${PYTHON:-} python3.12 "$(pyenv root 2>/dev/null)"/versions/3.12*/bin/python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 12))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    fail "Python 3.12 was not found. Install it, or name it: make test-oldest PYTHON=/path/to/python3.12"
}

# Ubuntu's OpenCV 4.6 has the contrib modules, which hold the tag detectors.
install_opencv_contrib() {
    pip_install --no-deps --force-reinstall --constraint "$constraints" opencv-contrib-python-headless
}

set_up_oldest() {
    python=$(find_python_3_12)
    create_venv "$python"
    constraints=tools/constraints-oldest.txt
    step install_autocalib setup.py package.xml "$constraints"
    step install_opencv_contrib "$constraints"
}

venv=.venv python=${PYTHON:-python3} extras=plan,fleet,laser,test,lint
if [ "${1:-}" = oldest ]; then
    venv=.venv-oldest extras=${extras%,lint}
    set_up_oldest
elif ros_is_sourced; then
    set_up_with_sourced_ros
else
    set_up_with_ros_wheels
fi
# Where PYTHONDONTWRITEBYTECODE is set, every node would otherwise compile the package as it starts.
"$venv/bin/python" -m compileall -q autocalib
