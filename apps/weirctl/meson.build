subdir('host')

programs += {
  'weirctl': {
    'main': weirctl_host + files(
      'capture.c',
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
      'top/print.c',
      'top/sample.c',
      'top/top.c',
    ),
    'dependencies': [base, journal, jansson, pcap, dependency('ncurses')],
  },
}
