control_include = include_directories('.')
subdir('database')

control_needs = [base, channel, journal, jansson, dependency('libuv'), dependency('sqlite3')]
control = declare_dependency(
  include_directories: control_include,
  dependencies: control_needs,
  link_with: static_library(
    'control',
    files(
      'admin/command.c',
      'admin/server.c',
      'admin/status.c',
      'attachment.c',
      'db/db.c',
      'db/sqlite.c',
      'db/sqlite_apply.c',
      'db/sqlite_aside.c',
      'db/sqlite_own.c',
      'db/sqlite_row.c',
      'db/sqlite_statement.c',
      'db/sqlite_table.c',
      'db/sqlite_value.c',
      'drain/batch.c',
      'drain/drain.c',
      'drain/drainer.c',
      'drain/outlet.c',
      'drain/plan.c',
      'drain/relay.c',
      'drain/report.c',
      'drain/step.c',
      'drain/through.c',
      'flags.c',
      'launcher.c',
      'load/fetch.c',
      'load/lane.c',
      'load/loader.c',
      'preflight.c',
      'process.c',
      'supervisor.c',
    ),
    c_args: strict,
    dependencies: control_needs,
  ),
)

programs += {'weir': {'main': files('main.c'), 'dependencies': [control]}}
