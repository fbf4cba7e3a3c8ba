# shellcheck shell=bash
# The commands that build the optimised programs and start them.

command_build() {
    install_packages build
    compile release
    say "the programs are in build/release"
}

command_serve() {
    install_packages build
    compile release
    exec build/release/weir --config weir.example.ini "$@"
}

command_demo() {
    install_packages demo
    compile_programs
    run_python scripts/demo.py "$@"
}

command_bench() {
    install_packages bench
    if [[ ! " $* " =~ \ (wire|socket|connections|memory|recovery|growth|scaling|-h|--help)\  ]]; then
        install_packages mariadb
        [[ " $* " == *" sessions "* ]] || install_packages redis
    fi
    compile_programs
    run_python -m bench "$@"
}
