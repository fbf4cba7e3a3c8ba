weirctl_host = files(
  'change.c',
  'commands.c',
  'cores.c',
  'hugepages.c',
  'interface.c',
  'journal.c',
  'nic.c',
  'record.c',
  'survey.c',
  'tree.c',
)
