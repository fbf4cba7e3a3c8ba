# The parts that do no I/O, which unit tests and fuzzers link too.
loadgen_core_needs = [base, meson.get_compiler('c').find_library('m')]
loadgen_core = declare_dependency(
  include_directories: include_directories('..'),
  dependencies: loadgen_core_needs,
  link_with: static_library(
    'loadgen_core',
    files(
      'check/graph.c',
      'check/history.c',
      'check/judge.c',
      'histogram.c',
      'keys.c',
      'ledger.c',
      'session/account.c',
      'session/answer.c',
      'session/answer_mysql.c',
      'text.c',
      'value.c',
    ),
    c_args: strict,
    include_directories: include_directories('..'),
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
      'options_conflict.c',
      'pipeline.c',
      'report.c',
      'requests.c',
      'run.c',
      'runner.c',
      'session/client.c',
      'session/database.c',
      'session/say.c',
      'session/script_aside.c',
      'session/script_leases.c',
      'session/script_mysql.c',
      'session/script_plain.c',
      'session/task.c',
      'verdict.c',
    ),
    'dependencies': [loadgen_core, nic, jansson, dependency('libmemcached'), dependency('sqlite3')],
  },
}
