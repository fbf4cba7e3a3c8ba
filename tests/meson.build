tests_include = include_directories('.')

# Drives workers without a port, for the benchmarks.
executable(
  'weir-drive',
  files('bench/drive/feed.c', 'bench/drive/main.c', 'bench/drive/spell.c'),
  dependencies: [dataplane_core, loadgen_core],
)

# Each row is 'folder/name': [dependencies], and builds folder/name.c.
if get_option('tests')
  cmocka = dependency('cmocka')
  rig = declare_dependency(
    dependencies: dataplane_core,
    link_with: static_library(
      'rig',
      files('sim/crash_checks.c', 'sim/crash_clients.c', 'sim/disk.c', 'sim/rig.c', 'sim/table.c'),
      'sim/rig_turnover.c',
      include_directories: tests_include,
      dependencies: dataplane_core,
    ),
  )

  cases = {
    'sim/tcp_sim': [net],
    'sim/crash_sim': [rig],
    'sim/power_cut_sim': [rig],
    'sim/lease_sim': [rig],
    'unit/get_quick_test': [rig],
    'unit/lobby_test': [rig],
    'unit/tls_test': [rig],
    'unit/order_test': [rig],
    'unit/session_test': [rig],
    'unit/session_durable_test': [rig],
    'unit/through_test': [rig],
    'unit/read_through_test': [rig],
    'unit/rows_test': [rig],
    'unit/pending_test': [rig],
    'unit/recovery_test': [rig],
    'unit/room_test': [rig],
    'unit/turnover_test': [rig],
    'unit/store_test': [store],
    'unit/base_test': [base],
    'unit/hot_keys_test': [rig],
    'unit/loadgen_test': [loadgen_core],
    'unit/loadgen_load_test': [loadgen_core],
    'unit/loadgen_history_test': [loadgen_core],
    'unit/config_test': [base],
    'unit/config_file_test': [base],
    'unit/mongo_plan_test': [databases],
    'unit/mongo_statement_test': [databases],
    'unit/libweir_test': [libweir, threads],
    'unit/database_test': [databases],
    'unit/database_column_test': [databases],
    'unit/database_table_test': [databases],
    'unit/plan_test': [control],
    'unit/statement_test': [control],
    'unit/inquiry_test': [control],
    'unit/pace_test': [control],
    'unit/net_link_test': [net],
    'unit/nic_test': [nic, dpdk],
    'unit/tcp_life_test': [net],
    'unit/tcp_shortcut_test': [net],
    'unit/tcp_stream_test': [net],
    'unit/proto_binary_test': [proto],
    'unit/proto_meta_test': [proto],
    'unit/proto_session_test': [proto],
    'unit/proto_text_test': [proto],
  }
  # Tests of code that threads share. These run under ThreadSanitizer too.
  threaded_cases = {
    'unit/guestbook_test': [ports],
    'unit/store_threads_test': [store],
    'unit/workers_threads_test': [dataplane_core],
    'sim/drain_sim': [control],
    'unit/drainer_test': [control],
    'unit/log_test': [base],
    'unit/held_test': [channel, threads],
    'unit/loader_test': [control],
    'unit/relay_test': [control],
    'unit/loadgen_ledger_test': [loadgen_core],
    'unit/credentials_test': [credentials],
    'unit/roster_test': [dataplane_core],
  }

  foreach path, needs : cases + threaded_cases
    program = executable(
      path.underscorify(),
      path + '.c',
      include_directories: tests_include,
      dependencies: needs + cmocka,
    )
    test(path, program, suite: path in threaded_cases ? 'threaded' : 'plain', timeout: 240)
  endforeach

  # The system tests compile this themselves. It is here for the linters.
  static_library('failing_disk', 'support/failing_disk.c', build_by_default: false)
endif

if get_option('fuzz')
  fuzzers = {
    'fuzz/journal_fuzz': [dataplane_core],
    'fuzz/datagram': [datagram],
    'fuzz/loadgen_answer': [loadgen_core],
    'fuzz/loadgen_input': [loadgen_core],
    'fuzz/loadgen_reply': [loadgen_core],
    'fuzz/binary_fuzz': [proto],
    'fuzz/config_fuzz': [base],
    'fuzz/libweir_reply': [libweir_reply],
    'fuzz/escape_fuzz': [base],
    'fuzz/frames': [net],
    'fuzz/login_fuzz': [proto, credentials],
    'fuzz/meta_fuzz': [proto],
    'fuzz/mongo_fuzz': [databases],
    'fuzz/mongo_row_fuzz': [databases],
    'fuzz/sql_scan_fuzz': [databases],
    'fuzz/sql_value_fuzz': [databases],
    'fuzz/text_fuzz': [proto],
    'fuzz/warm_fuzz': [dataplane_core],
    'fuzz/url_fuzz': [base],
  }

  foreach path, needs : fuzzers
    executable(
      path.underscorify(),
      path + '.c',
      include_directories: tests_include,
      dependencies: needs,
      link_args: '-fsanitize=fuzzer',
    )
  endforeach
endif
