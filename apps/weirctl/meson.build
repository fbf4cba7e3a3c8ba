subdir('host')

programs += {
  'weirctl': {
    'main': weirctl_host + files(
      'command.c',
      'completion.c',
      'config.c',
      'config_save.c',
      'help.c',
      'journal_read.c',
      'journal_write.c',
      'main.c',
      'node.c',
      'render.c',
    ),
    'dependencies': [base, journal, jansson],
  },
}
