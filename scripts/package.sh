# shellcheck shell=bash
# The Debian packages, and the virtual machine that they are tried on.

readonly PACKAGES=build/package
readonly GUEST=build/vm/root
readonly GUEST_PACKAGES=systemd-sysv,udev,dbus,kmod,iproute2,ndctl,sqlite3,netcat-openbsd,linux-image-amd64

# They are built from a copy, since dpkg-buildpackage writes in the source and in the folder above.
build_packages() {
    local source=$PACKAGES/source log=$PACKAGES/build.log

    say "building the packages in $PACKAGES"
    rm -rf "$PACKAGES"
    mkdir -p "$source"
    tar --create --exclude=./build --exclude=./weir-data --exclude=__pycache__ --exclude-vcs . |
        tar --extract --directory "$source"
    (cd "$source" && dpkg-buildpackage --build=binary --no-sign --jobs="$JOBS") &>"$log" ||
        die "could not build the packages; $log ends:"$'\n'"$(tail -n 30 "$log")"
    rm -rf "$source"
}

command_package() {
    install_packages package
    build_packages
    say "checking them with lintian"
    lintian --fail-on error,warning "$PACKAGES"/*.changes >&2
    ls "$PACKAGES"/*.deb
}

# A plain Debian 12, fetched as this machine's apt would fetch it. It is kept for the next run.
make_guest() {
    [[ ! -e $GUEST.done ]] || return 0
    say "making a Debian system in $GUEST"
    rm -rf "$GUEST" "$GUEST.needs"
    mkdir -p "$GUEST"
    apt-config dump Acquire >"$GUEST.conf"
    mmdebstrap --quiet --variant=apt --include="$GUEST_PACKAGES" --aptopt="$GUEST.conf" \
        --dpkgopt=force-unsafe-io --essential-hook="sync-in tests/vm/guest /" \
        bookworm "$GUEST" >&2 && touch "$GUEST.done"
}

# The guest has no network, so it gets beforehand what the packages say that they depend on.
provide_dependencies() {
    local package needs

    needs=$(for package in "$PACKAGES"/{weir,libweir0}_*.deb; do
        dpkg-deb --field "$package" Depends | tr , '\n' | grep -v libweir
    done | paste -s -d ,)
    [[ ! -e $GUEST.needs || $(<"$GUEST.needs") != "$needs" ]] || return 0
    say "installing the packages' dependencies in $GUEST"
    # Or a package would start its daemon on this machine.
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$GUEST/usr/sbin/policy-rc.d"
    chroot "$GUEST" apt-get -qq update >&2 &&
        DEBIAN_FRONTEND=noninteractive chroot "$GUEST" apt-get -qq satisfy --yes \
            -o Dpkg::Use-Pty=0 --no-install-recommends "$needs" >/dev/null &&
        rm -rf "${GUEST:?}"/{usr/sbin/policy-rc.d,var/lib/apt/lists/*,var/cache/apt/*} &&
        echo "$needs" >"$GUEST.needs"
}

# WEIR_PACKAGES=keep tries the packages that are there already.
stage_vm() {
    ((EUID == 0)) || die "making the guest's system needs root"
    install_packages vm
    [[ ${WEIR_PACKAGES-} == keep ]] || build_packages
    make_guest && provide_dependencies || return
    say "the deployment guide, in a virtual machine"
    run_python -m pytest --junitxml "$RESULTS/vm.xml" --timeout 3600 --exitfirst -v tests/vm "$@"
}
