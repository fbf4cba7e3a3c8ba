dataplane_include = include_directories('.')

dataplane_base = declare_dependency(
  include_directories: dataplane_include,
  dependencies: base,
  link_with: static_library('dataplane_base', 'buffer.c', c_args: strict, dependencies: base),
)

subdir('proto')
subdir('port')
