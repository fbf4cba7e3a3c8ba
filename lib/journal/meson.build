journal_needs = [base, jansson, xxhash, dependency('libpmem2'), dependency('zlib')]
journal = declare_dependency(
  dependencies: journal_needs,
  link_with: static_library(
    'journal',
    files(
      'catalog.c',
      'header.c',
      'journal.c',
      'mapping.c',
      'medium.c',
      'reader.c',
      'record.c',
      'recover.c',
      'rewrite.c',
      'snapshot.c',
      'survivors.c',
    ),
    c_args: strict,
    dependencies: journal_needs,
  ),
)
