# shellcheck shell=bash
# Sourced by the scripts in this folder. Moves to the top of the checkout.
set -euo pipefail
# shellcheck disable=SC2034
caller_folder=$PWD
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Prints the opening comment of the script as its help.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "tools/${0##*/}"
}

# configure FOLDER [MESON OPTION...]: sets up a build folder, unless that has been done.
configure() {
    local log

    [[ -f $1/build.ninja ]] && return
    log=$(meson setup "$@" 2>&1) && return
    echo "$log" >&2
    return 1
}

# compile FOLDER [TARGET...]: shows progress on a terminal, and elsewhere only what goes wrong.
compile() {
    if [[ -t 1 ]]; then
        ninja -C "$@"
    else
        ninja --quiet -C "$@"
    fi
}

# A finding must end the program, with a status that is none of the program's own.
export ASAN_OPTIONS=${ASAN_OPTIONS:-exitcode=99}
export UBSAN_OPTIONS=${UBSAN_OPTIONS:-halt_on_error=1:print_stacktrace=1:exitcode=99}
export TSAN_OPTIONS=${TSAN_OPTIONS:-halt_on_error=1:exitcode=99:suppressions=$PWD/tests/threads.supp}
