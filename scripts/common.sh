# shellcheck shell=bash
# What every command needs: packages and build folders. Progress goes to standard error, so that
# standard output holds only a command's own results.

# Debian's modules are installed for Debian's interpreter, whichever python3 comes first in PATH.
readonly PYTHON=/usr/bin/python3
# An ordinary user's PATH lacks ip, ethtool and nft.
export PATH=$PATH:/usr/sbin:/sbin
# Exists only while PostgreSQL is being installed.
readonly NO_CLUSTER=/etc/postgresql-common/createcluster.d/weir-no-cluster.conf
JOBS=${JOBS:-$(nproc)}

say() {
    echo "run: $*" >&2
}

die() {
    say "$@"
    exit 1
}

# missing_packages GROUP: prints those of the group, and of "build", that are not installed.
missing_packages() {
    local package groups

    while read -r package groups; do
        [[ $package != \#* && " $groups " =~ \ (build|$1)\  ]] || continue
        dpkg-query --show --showformat '${Status}\n' "$package" 2>/dev/null |
            grep -q 'ok installed' || echo "$package"
    done <scripts/packages.txt
}

install_packages() {
    local missing remedy status=0 as_root=()
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)

    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian; install the equivalents of scripts/packages.txt yourself"
        return
    fi
    mapfile -t missing < <(missing_packages "$1")
    ((${#missing[@]} > 0)) || return 0

    remedy="as root, run: apt-get update && apt-get install ${missing[*]}"
    if ((EUID != 0)); then
        command -v sudo >/dev/null || die "packages are missing, and there is no sudo; $remedy"
        as_root=(sudo)
    fi
    say "installing Debian packages: ${missing[*]}"
    # One unreachable source fails the update, though the others may have all that is needed.
    "${as_root[@]}" "${apt[@]}" update >&2 || say "could not update the package lists"
    [[ ${missing[*]} != *postgresql* ]] ||
        "${as_root[@]}" install -D -m 644 scripts/no-cluster.conf "$NO_CLUSTER"
    "${as_root[@]}" "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null ||
        status=$?
    [[ ${missing[*]} != *postgresql* ]] || "${as_root[@]}" rm -f "$NO_CLUSTER"
    ((status == 0)) || die "could not install the packages; $remedy"
}

# install_from_pypi NAME VERSION PROGRAM: into a virtual environment of its own, build/NAME-VERSION.
install_from_pypi() {
    local home=build/$1-$2

    [[ ! -x $home/bin/$3 ]] || return 0
    say "installing $1 $2 from PyPI into $home"
    "$PYTHON" -m venv "$home" && "$home/bin/pip" install --quiet --no-compile "$1==$2" >&2
}

# install_from_conda_forge NAME VERSION PROGRAM: into build/NAME-VERSION, if there is a micromamba.
# It leaves nothing behind unless the program runs on this processor.
install_from_conda_forge() {
    local home=build/$1-$2

    ! "$home/bin/$3" --version &>/dev/null || return 0
    rm -rf "$home"
    command -v micromamba >/dev/null || return
    say "installing $1 $2 from conda-forge into $home"
    micromamba create --yes --quiet --prefix "$PWD/$home" --override-channels \
        --channel conda-forge "$1=$2" >&2 && "$home/bin/$3" --version >/dev/null && return
    say "could not install $1 from conda-forge"
    rm -rf "$home"
    return 1
}

# unpack_from_debian PACKAGE PROGRAM: into build/PACKAGE, for a package that would start a service.
unpack_from_debian() {
    local home=build/$1

    ! command -v "$2" >/dev/null && [[ ! -x $home/$2 ]] || return 0
    say "unpacking $2 from Debian's $1 into $home"
    rm -rf "$home"
    mkdir -p "$home"
    (
        cd "$home" || exit
        apt-get -qq download "$1" || { apt-get -qq update && apt-get -qq download "$1"; } || exit
        dpkg-deb --fsys-tarfile "$1"_*.deb | tar -x --strip-components 3 "./usr/bin/$2" &&
            rm "$1"_*.deb
    ) >&2
}

# configure VARIANT: sets up build/VARIANT, or brings it up to date. Only a failure prints anything.
configure() {
    local compiler=${CC:-gcc} options output
    # -g1 is enough for a sanitizer's backtrace, and compiles and links much faster than -g.
    local checked=(-Dtests=true -Doptimization=1 -Ddebug=false -Dc_args=-g1 -Db_lundef=false)

    case $1 in
    release) options=(-Db_lto=true) ;;
    asan) options=("${checked[@]}" '-Db_sanitize=address,undefined') ;;
    tsan) options=("${checked[@]}" -Db_sanitize=thread) ;;
    fuzz) options=("${checked[@]}" '-Db_sanitize=address,undefined' -Dfuzz=true) compiler=clang ;;
    strict) options=(-Dtests=true -Doptimization=2 -Ddebug=false -Dwerror=true) ;;
    esac
    if [[ -e build/$1/build.ninja ]]; then
        output=$(ninja -C "build/$1" build.ninja 2>&1)
    else
        output=$(CC=$compiler meson setup "build/$1" "${options[@]}" 2>&1)
    fi || die "could not configure build/$1:"$'\n'"$output"
}

# compile VARIANT [TARGET]...
compile() {
    configure "$1"
    say "building build/$1"
    ninja -C "build/$1" -j "$JOBS" --quiet "${@:2}" >&2
}

# targets VARIANT PATTERN: prints the programs of that variant whose paths match.
targets() {
    configure "$1"
    ninja -C "build/$1" -t targets rule c_LINKER | grep -E "$2" || true
}

# Builds the programs that tests, benchmarks and the demo start, unless WEIR_BUILD names others.
compile_programs() {
    [[ -n ${WEIR_BUILD-} ]] || compile release
}

run_python() {
    PYTHONPATH=tests "$PYTHON" "$@"
}
