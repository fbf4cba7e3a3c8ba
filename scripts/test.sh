# shellcheck shell=bash
# The test stages. Each leaves its outcomes in $RESULTS, which tally.py adds up.

readonly RESULTS=build/results
readonly SHORT_FUZZ_SECONDS=5
readonly MONGODB_VERSION=8.0.23
readonly SECANTUSDB_VERSION=0.7.0b3

# The sanitizers of gcc 12 and clang 14 cannot cope with the address randomness of newer kernels.
sanitized() {
    local wrapper=()

    ! setarch --addr-no-randomize true 2>/dev/null || wrapper=(setarch --addr-no-randomize)
    UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 TSAN_OPTIONS=halt_on_error=1 \
        "${wrapper[@]}" "$@"
}

# record passed|failed NAME
record() {
    echo "$1 $2" >>"$RESULTS/outcomes.txt"
}

# cmocka_tests VARIANT [ARGUMENT]...: meson builds only what the chosen tests need.
cmocka_tests() {
    local log=build/$1/meson-logs/testlog.json status=0

    configure "$1"
    rm -f "$log"
    sanitized meson test -C "build/$1" --print-errorlogs --num-processes "$JOBS" "${@:2}" |
        grep --line-buffered -vE '^(\[[0-9]+/[0-9]+\] |ninja: Entering|$)' || status=$?
    [[ ! -e $log ]] || cp "$log" "$RESULTS/$1.json"
    return "$status"
}

stage_unit() {
    say "unit tests and simulations, under AddressSanitizer and UndefinedBehaviorSanitizer"
    cmocka_tests asan "$@"
}

stage_threaded() {
    say "tests of code that threads share, under ThreadSanitizer"
    cmocka_tests tsan --suite threaded "$@"
}

# run_fuzzer SECONDS NAME: what it learns stays in build/fuzz/corpus for the next run.
run_fuzzer() {
    local corpus=build/fuzz/corpus/$2 log=build/fuzz/$2.log
    local arguments=("-max_total_time=$1" -timeout=60 "-artifact_prefix=build/fuzz/$2-" "$corpus")

    mkdir -p "$corpus"
    [[ ! -d tests/fuzz/corpus/$2 ]] || arguments+=("tests/fuzz/corpus/$2")
    [[ ! -e tests/fuzz/$2.dict ]] || arguments+=("-dict=tests/fuzz/$2.dict")
    if sanitized "build/fuzz/tests/fuzz_$2" "${arguments[@]}" >"$log" 2>&1; then
        echo "fuzz/$2: $(tail -n 1 "$log")"
        record passed "fuzz/$2"
    else
        tail -n 60 "$log"
        record failed "fuzz/$2 (see $log)"
    fi
}

# stage_fuzz [SECONDS [NAME]...]
stage_fuzz() {
    local seconds=${1:-$SHORT_FUZZ_SECONDS} names=("${@:2}") name

    [[ $seconds =~ ^[1-9][0-9]*$ ]] || die "\"$seconds\" is not a number of seconds"
    ((${#names[@]} > 0)) || mapfile -t names < <(targets fuzz ^tests/fuzz_ | cut -d_ -f2-)
    say "fuzzers, for $seconds s each"
    compile fuzz "${names[@]/#/tests/fuzz_}" || return
    for name in "${names[@]}"; do
        (($(jobs -pr | wc -l) < JOBS)) || wait -n
        run_fuzzer "$seconds" "$name" &
    done
    wait
}

# Debian has no MongoDB server. The stand-in is under the GPL, and only ever a process of its own.
# tests/support/mongodb.py looks in the same order, and pytest's header names what it found.
provide_mongodb() {
    [[ -z ${WEIR_TEST_MONGODB_URL-} ]] && ! command -v mongod >/dev/null || return 0
    install_from_conda_forge mongodb "$MONGODB_VERSION" mongod ||
        install_from_pypi secantusdb "$SECANTUSDB_VERSION" secantusd-py
}

# tests/system/test_databases_contract.py runs these unit tests against each database server.
compile_contract_tests() {
    [[ -e ${WEIR_BUILD:-build/release}/tests/unit_database_test ]] ||
        compile asan tests/unit_database_{test,column_test,table_test}
}

stage_system() {
    say "system tests"
    compile_programs && compile_contract_tests || return
    provide_mongodb || say "could not install a MongoDB server, so its tests will fail"
    unpack_from_debian prometheus promtool || say "could not get promtool, so its tests will fail"
    run_python -m pytest --junitxml "$RESULTS/system.xml" "$@"
}

begin_stages() {
    install_packages test
    rm -rf "$RESULTS"
    mkdir -p "$RESULTS"
}

# run_stage STAGE [ARGUMENT]...: a stage that breaks does not keep the later ones from running.
run_stage() {
    ("stage_$1" "${@:2}") || echo "$1" >>"$RESULTS/broken.txt"
}

end_stages() {
    run_python scripts/tally.py "$RESULTS"
}

# The system tests mostly wait, so later stages are built meanwhile. They report their own errors.
build_ahead() {
    local fuzzers

    renice --priority 19 --pid "$BASHPID"
    compile asan meson-test-prereq
    mapfile -t fuzzers < <(targets fuzz ^tests/fuzz_)
    compile fuzz "${fuzzers[@]}"
}

run_all_stages() {
    local stage

    build_ahead &>/dev/null &
    run_stage system
    wait
    for stage in unit threaded fuzz; do
        run_stage "$stage"
    done
}

command_test() {
    [[ ${1-unit} =~ ^(unit|threaded|fuzz|system|vm)$ ]] ||
        die "there is no stage \"$1\"; choose unit, threaded, fuzz, system or vm"
    begin_stages
    if (($# > 0)); then
        run_stage "$@"
    else
        run_all_stages
    fi
    end_stages
}

command_fuzz() {
    command_test fuzz "${1:-300}" "${@:2}"
}

command_soak() {
    command_test system -m soak --timeout 3600 "$@"
}
