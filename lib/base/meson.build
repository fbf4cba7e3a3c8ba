base_needs = [threads, dependency('inih')]
base = declare_dependency(
  include_directories: lib_include,
  dependencies: base_needs,
  link_with: static_library(
    'base',
    files(
      'address.c',
      'config.c',
      'config_check.c',
      'config_named.c',
      'config_option.c',
      'config_parse.c',
      'config_render.c',
      'config_security.c',
      'error.c',
      'local.c',
      'log.c',
      'suggest.c',
      'url.c',
    ),
    c_args: strict,
    include_directories: lib_include,
    dependencies: base_needs,
  ),
)
