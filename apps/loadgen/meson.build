# The parts that do no I/O, which unit tests and fuzzers link too.
loadgen_core_needs = [base, meson.get_compiler('c').find_library('m')]
loadgen_core = declare_dependency(
  include_directories: include_directories('..'),
  dependencies: loadgen_core_needs,
  link_with: static_library(
    'loadgen_core',
    files(
      'histogram.c',
      'keys.c',
      'ledger.c',
      'text.c',
      'value.c',
    ),
    c_args: strict,
    dependencies: loadgen_core_needs,
  ),
)

programs += {
  'weir-loadgen': {
    'main': files(
      'driver_dpdk.c',
      'driver_libmemcached.c',
      'driver_sockets.c',
      'main.c',
      'options.c',
      'pipeline.c',
      'report.c',
      'run.c',
      'runner.c',
    ),
    'dependencies': [loadgen_core, nic, jansson, dependency('libmemcached')],
  },
}
