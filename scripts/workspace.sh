# shellcheck shell=bash
# Sourced by the other scripts. Sets up a workspace under .workspace/, and enters it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

say() { echo "relkin_ros: $*" >&2; }
fail() { say "$@"; exit 1; }

# Prints where ROS comes from: "ros-DISTRO" if one is sourced, else "wheels" or "none".
ros_source() {
  if [[ -n ${RELKIN_WORKSPACE:-} ]]; then
    basename "$RELKIN_WORKSPACE"
  elif [[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} ]]; then
    echo "ros-$ROS_DISTRO"
  elif [[ $(uname -sm) == "Linux x86_64" ]]; then
    echo wheels
  else
    echo none
  fi
}

explain_no_ros() {
  say "no ROS 2 is sourced, and its wheels do not exist for $(uname -sm): $1"
}

# Prints the first of the given interpreters whose version is from 3.$1 to 3.$2.
find_python() {
  local test="import sys; sys.exit(not (3, $1) <= sys.version_info[:2] <= (3, $2))" python
  for python in "${@:3}"; do
    if "$python" -c "$test" 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  fail "found no Python from 3.$1 to 3.$2; name one in the variable PYTHON"
}

# Runs a command with its output in the workspace's log, which is shown if it fails.
logged() {
  "$@" >"$workspace/setup.log" 2>&1 </dev/null 9>&- && return
  tail -n 40 "$workspace/setup.log" >&2
  fail "set-up failed at: $*"
}

# Runs the function $1 unless it last succeeded on the same standard input.
when_changed() {
  local stamp=$workspace/$1.done fingerprint
  fingerprint=$(cksum)
  [[ -f $stamp && $(<"$stamp") == "$fingerprint" ]] && return
  rm -f "$stamp"
  "$1"
  echo "$fingerprint" >"$stamp"
}

install_packages() {
  local python venv=(--clear) lists=(-r "$root/requirements/tools.txt")
  case $kind in
    wheels)
      python=$(find_python 10 13 "${PYTHON:-python3}" python3.1{3,2,1,0})
      lists+=(-r "$root/requirements/wheels.txt")
      ;;
    humble-versions)
      python=$(find_python 10 10 "${PYTHON:-python3.10}" ~/.pyenv/versions/3.10*/bin/python)
      lists+=(-r "$root/requirements/humble.txt")
      ;;
    none)
      python=$(find_python 10 99 "${PYTHON:-python3}")
      ;;
    *)
      python=${PYTHON:-python3}
      "$python" -c "import rclpy" || fail "ROS 2 is sourced, but $python cannot import rclpy"
      venv+=(--system-site-packages)
      # ROS's compiled modules need the NumPy that they were built with.
      lists+=("numpy==$("$python" -c "import numpy; print(numpy.__version__)")")
      ;;
  esac
  say "installing Python packages into $workspace"
  rm -rf "$workspace"/{build,install,*.done}
  logged "$python" -m venv "${venv[@]}" "$workspace/venv"
  logged "$workspace/venv/bin/python" -m pip install "${lists[@]}"
  if [[ $kind == wheels ]]; then
    # These files name include folders of the machine that built the wheels.
    sed -i 's/\(INTERFACE_INCLUDE_DIRECTORIES\) ".*"/\1 ""/' \
      "$workspace"/venv/share/*/cmake/export_*__rosidl_generator_pyExport.cmake
  elif ! has_ros; then
    logged "$workspace/venv/bin/python" -m pip install --no-deps --editable "$root"
  fi
}

# The generators leave the files of a removed message behind.
discard_build() { rm -rf "$workspace"/{build,install,build_package.done}; }

build_package() {
  local tool
  for tool in cmake make c++ colcon; do
    command -v "$tool" >/dev/null || fail "building the messages needs $tool: please install it"
  done
  say "building the package"
  # CMake refuses include folders inside the source folder, and the workspace has NumPy's.
  # So it is given a folder of links.
  rm -rf "$workspace/src" && mkdir "$workspace/src" && ln -s "$root"/* "$workspace/src"
  logged colcon --log-base "$workspace/log" build --paths "$workspace/src" --symlink-install \
    --build-base "$workspace/build" --install-base "$workspace/install" \
    --cmake-args "-DPython3_EXECUTABLE=$workspace/venv/bin/python3"
  # Where Python may not write its caches, every process would otherwise compile the package anew.
  logged python -m compileall -q "$root/relkin_ros" "$workspace/install"
}

has_ros() { [[ $kind == wheels || $kind == ros-* ]]; }

# $1 is what ros_source prints, or "humble-versions".
enter_workspace() {
  kind=$1
  workspace=$root/.workspace/$kind
  [[ ${RELKIN_WORKSPACE:-} == "$workspace" ]] && return
  mkdir -p "$workspace"
  exec 9>"$workspace/lock"
  if command -v flock >/dev/null; then flock 9; fi

  when_changed install_packages < <(echo "$root" && cat "$root"/requirements/*.txt)
  export RELKIN_WORKSPACE=$workspace PATH=$workspace/venv/bin:$PATH
  if [[ $kind == wheels ]]; then
    export AMENT_PREFIX_PATH=$workspace/venv CMAKE_PREFIX_PATH=$workspace/venv
    unset _ROS_WHEELS_BOOTSTRAP_COMPLETE
  fi
  if has_ros; then
    when_changed discard_build < <(cd "$root" && cksum msg/* CMakeLists.txt package.xml)
    # Sources are linked, not copied, so only a new or removed file needs a build.
    when_changed build_package < <(
      cd "$root" && cat resource/* && find relkin_ros launch config -type f ! -name '*.pyc*' | sort
    )
    set +u
    # shellcheck source=/dev/null
    source "$workspace/install/local_setup.bash"
    set -u
    PATH=$PATH:$workspace/install/relkin_ros/lib/relkin_ros
  fi
  exec 9>&-
}
