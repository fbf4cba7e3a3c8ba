base_needs = [threads]
base = declare_dependency(
  include_directories: lib_include,
  dependencies: base_needs,
  link_with: static_library(
    'base',
    files(
      'error.c',
      'local.c',
      'log.c',
    ),
    c_args: strict,
    include_directories: lib_include,
    dependencies: base_needs,
  ),
)
