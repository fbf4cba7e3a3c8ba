libmemcached = dependency('libmemcached')
libweir_include = include_directories('../include')
libweir_symbols = meson.current_source_dir() / 'libweir.map'

# The soname changes only if a released function or structure has to.
libweir_shared = shared_library(
  'weir',
  '../base/escape.c',
  'batch.c',
  'bytes.c',
  'change.c',
  'client.c',
  'commit.c',
  'dial.c',
  'link.c',
  'load.c',
  'multiappend.c',
  'pending.c',
  'read.c',
  'reply.c',
  'run.c',
  'session.c',
  'statement.c',
  version: meson.project_version(),
  soversion: 0,
  c_args: strict,
  link_args: '-Wl,--version-script=' + libweir_symbols,
  link_depends: libweir_symbols,
  include_directories: [lib_include, libweir_include],
  dependencies: [libmemcached, jansson],
  install: true,
)
libweir = declare_dependency(
  include_directories: libweir_include,
  dependencies: libmemcached,
  link_with: libweir_shared,
)
libweir_reply = declare_dependency(include_directories: lib_include, sources: files('reply.c'))

install_headers('../include/weir/weir.h', subdir: 'weir')
import('pkgconfig').generate(
  libweir_shared,
  name: 'libweir',
  filebase: 'libweir',
  description: 'Get-or-load, multiappend and sessions for the Weir cache',
  requires: libmemcached,
)
