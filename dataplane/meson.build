dataplane_include = include_directories('.')

dataplane_base = declare_dependency(
  include_directories: dataplane_include,
  dependencies: base,
  link_with: static_library('dataplane_base', 'buffer.c', c_args: strict, dependencies: base),
)

subdir('proto')
subdir('port')
subdir('store')

# All that lies between a port and the medium. A simulation brings its own of both.
core_needs = [store, proto, journal, credentials]
dataplane_core = declare_dependency(
  dependencies: core_needs,
  link_with: static_library(
    'dataplane_core',
    files(
      'burst.c',
      'command/arithmetic.c',
      'command/dispatch.c',
      'command/draft.c',
      'command/edit.c',
      'command/executor.c',
      'command/get.c',
      'command/get_quick.c',
      'command/guard.c',
      'command/keys.c',
      'command/loads.c',
      'command/look.c',
      'command/metadump.c',
      'command/multiappend.c',
      'command/objects.c',
      'command/pending.c',
      'command/session.c',
      'command/session_change.c',
      'command/session_commit.c',
      'command/session_read.c',
      'command/stats.c',
      'command/stats_conns.c',
      'command/stats_settings.c',
      'command/through.c',
      'command/verdict.c',
      'command/write.c',
      'connection.c',
      'durable/annex.c',
      'durable/compactor.c',
      'durable/keyspaces.c',
      'durable/ledger.c',
      'durable/outcomes.c',
      'durable/replay.c',
      'durable/replayer.c',
      'inspect/sample.c',
      'keeper.c',
      'lease/entries.c',
      'lease/table.c',
      'lobby.c',
      'node.c',
      'parking.c',
      'roster.c',
      'session/sessions.c',
      'session/witness.c',
      'tls/port.c',
      'tls/stream.c',
      'turnover/commit.c',
      'turnover/prepare.c',
      'turnover/review.c',
      'turnover/turnover.c',
      'warm/file.c',
      'warm/identity.c',
      'warm/load.c',
      'warm/save.c',
      'worker.c',
    ),
    c_args: strict,
    dependencies: core_needs,
  ),
)

programs += {
  'weir-dataplane': {
    'main': files(
      'answer.c',
      'binding.c',
      'changes.c',
      'crew.c',
      'inspect/hot_keys.c',
      'inspect/key.c',
      'inspect/sessions.c',
      'main.c',
      'placement.c',
    ),
    'dependencies': [dataplane_core, ports, dependency('numa')],
  },
}
