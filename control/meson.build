control_include = include_directories('.')
subdir('db')

control_needs = [credentials, base, channel, journal, jansson, dependency('libuv'), databases, threads]
control_needs += dependency('libsystemd')
control = declare_dependency(
  include_directories: control_include,
  dependencies: control_needs,
  link_with: static_library(
    'control',
    files(
      'admin/command.c',
      'admin/drain_commands.c',
      'admin/server.c',
      'admin/status.c',
      'attachment.c',
      'drain/ages.c',
      'drain/apply.c',
      'drain/aside.c',
      'drain/backlog.c',
      'drain/batch.c',
      'drain/choose.c',
      'drain/drain.c',
      'drain/drainer.c',
      'drain/holds.c',
      'drain/outlet.c',
      'drain/pace.c',
      'drain/plan.c',
      'drain/progress.c',
      'drain/relay.c',
      'drain/report.c',
      'drain/retry.c',
      'drain/schedule.c',
      'drain/schema.c',
      'drain/step.c',
      'drain/through.c',
      'drain/transaction.c',
      'drain/wants.c',
      'flags.c',
      'flags_tls.c',
      'inquiry.c',
      'launcher.c',
      'load/fetch.c',
      'load/lane.c',
      'load/loader.c',
      'preflight.c',
      'process.c',
      'recall.c',
      'restore.c',
      'service.c',
      'supervisor.c',
    ),
    c_args: strict,
    dependencies: control_needs,
  ),
)

programs += {'weir': {'main': files('main.c'), 'dependencies': [control]}}
