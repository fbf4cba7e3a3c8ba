# shellcheck shell=bash
# Formatters, linters and the strict compile. Every check runs, even after one has failed.

readonly RUFF_VERSION=0.17.8
readonly RUFF_HOME=build/ruff-$RUFF_VERSION

check_c_format() {
    clang-format --dry-run --Werror "$@"
}

# The fuzz variant is the one that knows how to compile every file. Nothing is built for this.
check_c_tidy() {
    configure fuzz
    printf '%s\0' "$@" | xargs -0 -n 1 -P "$JOBS" clang-tidy --quiet -p build/fuzz 2>&1 |
        sed -E '/^[0-9]+ warnings? generated/d'
}

# "FILE^" is ninja's name for what is built from FILE. Fuzz targets need clang, so they are not here.
check_c_warnings() {
    local file objects=()

    for file in "$@"; do
        [[ $file == tests/fuzz/* ]] || objects+=("../../$file^")
    done
    ((${#objects[@]} > 0)) || return 0
    compile strict -k 0 "${objects[@]}"
}

check_python() {
    local status=0

    install_from_pypi ruff "$RUFF_VERSION" ruff || return
    "$RUFF_HOME/bin/ruff" check --quiet "$@" || status=1
    "$RUFF_HOME/bin/ruff" format --quiet --diff "$@" && return "$status"
}

check_shell() {
    shellcheck --external-sources "$@"
}

# check NAME PATTERN: runs check_NAME on those of `files` that match, and adds to `failed`.
check() {
    local chosen

    mapfile -t chosen < <(printf '%s\n' "${files[@]}" | grep -E "$2")
    ((${#chosen[@]} > 0)) || return 0
    say "checking $1 (${#chosen[@]} files)"
    ("check_$1" "${chosen[@]}") || failed+=("$1")
}

command_lint() {
    local files failed=() path

    (($# > 0)) || set -- run .ci apps control dataplane deploy lib scripts tests
    for path in "$@"; do
        [[ -e $path ]] || die "there is no file \"$path\"; name it from the top of the checkout"
    done
    install_packages lint
    mapfile -t files < <(find "$@" -type f -exec realpath --relative-to=. {} + | sort)

    check c_format '\.[ch]$'
    check python '\.py$'
    check shell '(\.sh|^run|^\.ci/run)$'
    check c_warnings '\.c$'
    check c_tidy '\.c$'
    ((${#failed[@]} == 0)) || die "lint failed: ${failed[*]}"
    say "lint passed"
}
