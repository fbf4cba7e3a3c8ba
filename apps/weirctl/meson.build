programs += {
  'weirctl': {
    'main': files(
      'command.c',
      'completion.c',
      'help.c',
      'main.c',
      'node.c',
      'render.c',
    ),
    'dependencies': [base, jansson],
  },
}
