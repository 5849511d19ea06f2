#!/usr/bin/env bash
# Build the packages in tools/interfaces, which have no wheels, into a venv that holds the ROS 2 wheels.
# Usage: build_interfaces.sh VENV
set -euo pipefail
venv=$(realpath "$1")
python=$venv/bin/python
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT

# The wheels' CMake files name include folders of the machine that built them.
python_include=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
numpy_include=$("$python" -c 'import numpy; print(numpy.get_include())')
sed -i -E -e "s|/opt/python/[^;\"]*/numpy/_?core/include|$numpy_include|g" \
    -e "s|/opt/python/[^;\"]*/include/python[0-9.]+|$python_include|g" "$venv"/share/*/cmake/*.cmake

export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv

install_package() {
    local folder
    folder=$build/$(basename "$1")
    {
        cmake -S "$1" -B "$folder" -G "Unix Makefiles" -DBUILD_TESTING=OFF -DCMAKE_INSTALL_PREFIX="$venv" \
            -DPython3_EXECUTABLE="$python" -DAMENT_CMAKE_ENVIRONMENT_GENERATION=OFF &&
            cmake --build "$folder" --parallel "$(nproc)" &&
            cmake --install "$folder"
    } >"$folder.log" 2>&1 || { cat "$folder.log" >&2; return 1; }
}

builds=()
for package in "$(dirname "$0")"/interfaces/*/; do
    install_package "$package" &
    builds+=($!)
done
status=0
for pid in "${builds[@]}"; do wait "$pid" || status=1; done
exit $status
